import { describe, expect, test } from '@jest/globals';
import { Echo, Network } from '../../harness/sim/network.js';
import { toHex } from '../../src/protocol/wire/bytes.js';

const WEATHER = {
  'a clean LAN': {},
  'loss, reordering and duplicates': { jitter: 6, loss: 0.15, duplicate: 0.1 },
  'no broadcast at all': { loss: 1 },
};

describe.each(['masks', 'tags'])('with %s', (lock) => {
  describe.each(['auto', 'udp', 'tcp'])('and downstream %s', (downstream) => {
    test.each(Object.keys(WEATHER))('every byte of every client comes back over %s', (weather) => {
      const network = new Network({
        channels: [{ lock }],
        lan: WEATHER[weather],
        client: { downstream },
      }).start();
      const flows = network.clients.map((client) => new Echo(client).send(150_000).end());
      network.until(() => flows.every((flow) => flow.over));
      expect(flows.map((flow) => flow.state)).toEqual(['whole', 'whole', 'whole']);
      expect(network.closures).toEqual([]);
    });
  });
});

test.each([128, 4096])('cells of %i bytes carry traffic', (cellSize) => {
  const network = new Network({ channels: [{ cellSize }] }).start();
  const flow = new Echo(network.clients[0]).send(300_000).end();
  network.until(() => flow.over);
  expect(flow.state).toBe('whole');
});

test('a refused connection reports its true cause', () => {
  const network = new Network().start();
  const flow = new Echo(network.clients[1], { port: 1 });
  network.until(() => flow.over);
  expect(flow.failure).toBe('connection-refused');
});

test('the same seed gives the same run, and another seed another', () => {
  const answersOf = (seed) => {
    const network = new Network({ seed, lan: { jitter: 3, loss: 0.1 } });
    const answers = [];
    network.relay.incoming = (message) =>
      void (message.type === 'answer' && answers.push(toHex(message.bytes)));
    const flow = new Echo(network.start().clients[0]).send(5000).end();
    network.until(() => flow.over);
    return answers.join();
  };
  expect(answersOf(7)).toBe(answersOf(7));
  expect(answersOf(7)).not.toBe(answersOf(8));
});

test("the guards' distance does not show in an echo, in virtual time", () => {
  const slowestEcho = (guardDelay) => {
    const network = new Network({ guardDelay, lan: { delay: 10 } }).start().run(5000);
    const flow = new Echo(network.clients[0]);
    // A first request turns the epoch, and that does wait for the guards once.
    network.run(3000);
    const times = Array.from({ length: 20 }, () => {
      const start = network.clock.now();
      flow.send(32);
      const took = network.until(() => flow.level).clock.now() - start;
      network.run(100);
      return took;
    });
    return Math.max(...times.slice(1));
  };
  expect(slowestEcho(100)).toBeLessThan(slowestEcho(1) + 5);
});

test('a flow outlives a join, a goodbye, a kill, a freeze and the timer', () => {
  const network = new Network({ clients: 6, channels: [{ epochSeconds: 10 }] });
  const [user, , leaver, victim, sleeper, joiner] = network.clients;
  network.start(network.clients.slice(0, 5));
  const flow = new Echo(user);
  for (const event of [
    () => joiner.start(),
    () => leaver.leave(),
    () => victim.kill(),
    () => sleeper.freeze(),
    () => {},
  ]) {
    const { epoch } = user.status();
    flow.send(200_000);
    network.run(20);
    event();
    network.until(() => flow.level && user.status().epoch > epoch);
  }
  flow.end();
  network.until(() => flow.over);
  expect(flow.state).toBe('whole');
  expect(user.status()).toMatchObject({ state: 'ready', members: 3, anonymitySet: 2 });
});

test.each(['masks', 'tags'])('with %s, a client that jams is convicted and traffic goes on', (lock) => {
  const network = new Network({ channels: [{ lock }] }).start();
  const [user, , jammer] = network.clients;
  jammer.outgoing = (message) => {
    if (message.type === 'answer' && message.bytes.length > 100) message.bytes[60] ^= 1;
    return message;
  };
  const flow = new Echo(user).send(20_000).end();
  network.until(() => flow.over);
  expect(flow.state).toBe('whole');
  expect(user.status().verdicts).toMatchObject([{ accused: jammer.name }]);
});
