// Gaps in which no packet passes: the relay's waits, and sessions that go on over a new link.
import { describe, expect, test } from '@jest/globals';
import { relayOf } from '../../harness/inside.js';
import { toHex } from '../../src/protocol/wire/bytes.js';
import { cutOff, DROWSY, echoTime, finish, MINUTE, office, SECOND, sentBy } from './support.js';
import { stateAtRelay, stocked, talking, untilMembers } from './support.js';

const departures = ({ relay }) => relay.logs.filter(({ message }) => message === 'a client left');
const handshakes = ({ clients }) => clients.map((client) => client.handshakes);

/** Every member is in the middle of a transfer when `gap` begins. None may lose a byte, its place or its set. */
function expectNoCost(options, gap) {
  const network = stocked(office(options).start());
  const flows = network.clients.map((client) => talking(client)).map((flow) => flow.send(60_000));
  network.until(() => flows[0].received > 10_000);
  gap(network, network.clients.at(-1));
  expect(finish(network, ...flows)).toEqual(flows.map(() => 'whole'));
  expect(departures(network)).toEqual([]);
  for (const client of network.clients) {
    expect(client.status()).toMatchObject({ state: 'ready', anonymitySet: flows.length });
  }
  return network;
}

/** How long the relay stands still for members that vanish, in seconds. */
function secondsWaitedFor(network, ...vanishing) {
  const start = network.clock.now();
  for (const client of vanishing) client.blackOut(Infinity);
  network.until(() => departures(network).length > 0, MINUTE);
  return Math.floor((network.clock.now() - start) / SECOND);
}

describe.each(['auto', 'tcp'])('with downstream %s, no connection and no place is lost by', (downstream) => {
  test.each([
    ['2 s for one of four', 4, (_, client) => client.blackOut(2 * SECOND)],
    ['2 s for all', 4, (network) => network.blackOut(2 * SECOND)],
    ['8 s for one of three', 3, (_, client) => client.blackOut(8 * SECOND)],
    ['28 s for the whole LAN', 4, (network) => network.blackOut(28 * SECOND)],
    ['a change of address', 4, (_, client) => client.changeAddress({ offlineMs: 1500 })],
    ['a connection that its own system ends', 4, (_, client) => client.changeAddress({ noticed: true })],
    [
      'an outage from which one comes back later than the others',
      4,
      (network, client) => (network.blackOut(20 * SECOND), client.blackOut(22 * SECOND)),
    ],
    [
      'a relay that stands still for 20 s',
      4,
      (network) => (network.relay.freeze(), network.run(20 * SECOND).relay.thaw()),
    ],
  ])('%s', (_, clients, gap) => void expectNoCost({ clients, client: { downstream } }, gap));
});

test('the wait for the last member counts from the answer before, so a round that is slow for several costs no place', () => {
  expectNoCost({ clients: 6 }, (network) => {
    const [slow, slower] = network.clients.slice(-2);
    for (const client of [slow, slower]) client.freeze();
    network.run(2 * SECOND);
    slow.thaw();
    network.run(2 * SECOND);
    slower.thaw();
  });
});

test('a group so overloaded that somebody has a gap in every round gets later releases, and keeps its members', () => {
  expectNoCost({ clients: 8 }, (network) => {
    for (let turn = 0; turn < 30; turn++) {
      const slowest = network.clients[turn % 8];
      for (const client of network.clients) client.freeze();
      network.run(400);
      for (const client of network.clients) if (client !== slowest) client.thaw();
      network.run(500);
      slowest.thaw();
      network.run(12);
    }
  });
});

test('a relay that is cut off from its guards as well loses no member and no connection', () => {
  const network = stocked(office().start());
  const flows = network.clients.map((client) => talking(client).send(60_000));
  network.run(50).relay.blackOut(20 * SECOND);
  expect(finish(network, ...flows)).toEqual(flows.map(() => 'whole'));
  expect(departures(network)).toEqual([]);
});

test('an outage costs nothing if only one member still owed an answer when it began', () => {
  expectNoCost({}, (network, client) => {
    client.blackOut(20 * SECOND);
    network.run(200).blackOut(19.8 * SECOND);
  });
});

test('gaps and moves at random moments lose and repeat no byte', () => {
  expectNoCost({ clients: 3, lan: { jitter: 30, loss: 0.05 } }, (network) => {
    const flow = talking(network.clients[0]);
    for (let i = 0; i < 16; i++) {
      const client = network.clients[i % 3];
      const milliseconds = 2500 * network.chance();
      flow.send(20_000);
      network.run(100 * network.chance());
      if (i % 2 === 0) client.blackOut(milliseconds);
      else client.changeAddress({ offlineMs: milliseconds });
      network.run(milliseconds + 1500 * network.chance());
    }
    expect(finish(network, flow)).toEqual(['whole']);
  });
});

describe('the relay waits', () => {
  const busy = (options) => {
    const network = stocked(office(options).start());
    talking(network.clients[0]);
    return network;
  };

  test('not at all for a killed process', () => {
    const network = busy({ clients: 3 });
    network.clients[2].kill();
    expect(departures(network.run(5))).toHaveLength(1);
  });

  test('3 s for one silent member', () => {
    const network = busy();
    expect(secondsWaitedFor(network, network.clients[3])).toBe(3);
  });

  test.each([
    [3, 3],
    [5, 5],
  ])('10 s for one of %i whom a tunnel needs for a floor of %i', (clients, floor) => {
    const network = busy({ clients, channel: { floor } });
    expect(secondsWaitedFor(network, network.clients[2])).toBe(10);
  });

  test('3 s for one of three while no tunnel is live', () => {
    const network = office({ clients: 3 }).start();
    expect(secondsWaitedFor(network, network.clients[2])).toBe(3);
  });

  test.each([
    [10, 'was there when the tunnel began', 2],
    [3, 'joined since', 3],
  ])('%i s for one of five that %s', (seconds, _, index) => {
    const network = office({ clients: 5 });
    talking(network.start(network.clients.slice(0, 3)).clients[0]);
    for (const client of network.clients.slice(3)) client.start();
    expect(secondsWaitedFor(network.untilReady(), network.clients[index])).toBe(seconds);
  });

  test('30 s for most members at once, and then holds nothing against them', () => {
    const network = busy();
    const lost = network.clients.slice(1);
    const points = () => lost.map(({ key }) => relayOf(network).backoffScores.get(toHex(key)));
    const before = points();
    expect(secondsWaitedFor(network, ...lost)).toBe(30);
    expect(departures(network)).toHaveLength(3);
    for (const client of lost) client.blackOut(0);
    network.until(() => lost.every((client) => stateAtRelay(client) === 'member'));
    expect(points()).toEqual(before);
  });

  test('through an outage in the middle of a set-up', () => {
    const network = office().start();
    const asked = sentBy(network.relay, 'askTicket');
    network.until(() => asked.length > 0).blackOut(20 * SECOND);
    expect(departures(stocked(network.run(21 * SECOND)))).toEqual([]);
  });

  test('only so often for a member whose gaps never stop', () => {
    const network = busy();
    let gaps = 0;
    for (; gaps < 30 && departures(network).length === 0; gaps++) {
      network.clients[3].blackOut(2 * SECOND);
      network.run(3.5 * SECOND);
    }
    expect(cutOff(network)).toEqual(['client-4: too slow: it falls silent again and again']);
    expect(gaps).toBeGreaterThan(8);
  });
});

test('a client waits longer than the relay, and then joins afresh', () => {
  const network = office().start();
  const [user] = network.clients;
  const flow = talking(user);
  network.blackOut(MINUTE).until(() => departures(network).length === 4, MINUTE);
  expect(flow.state).toBe('open');
  network.until(() => flow.over, 15 * SECOND).run(20 * SECOND);
  untilMembers(user, 4);
});

test('a member that returns has computed each answer once, and says that it was late', () => {
  let sent;
  expectNoCost({}, (network, client) => {
    sent = [];
    client.outgoing = (message) => void sent.push(message);
    client.changeAddress({ offlineMs: 2 * SECOND });
  });
  const rounds = sent.filter(({ type }) => type === 'answer').map(({ round }) => round);
  expect(rounds).toEqual([...new Set(rounds)]);
  expect(sent.map(({ type }) => type)).toContain('late');
  expect(sent.map(({ type }) => type)).not.toContain('join');
});

test('latency is back a second after two gaps', () => {
  const network = office({ clients: 3 }).start();
  const flow = talking(network.clients[0]);
  // The first echo after a silence also waits for a poll.
  const typical = () => Math.max(...Array.from({ length: 11 }, () => echoTime(network, flow)).slice(1));
  const before = typical();
  for (const gap of [() => network.clients[2].blackOut(2 * SECOND), () => network.blackOut(5 * SECOND)]) {
    gap();
    echoTime(network, flow);
    network.run(SECOND);
  }
  expect(typical()).toBeLessThan(1.5 * before);
});

describe('nobody dials again', () => {
  test('because rounds stand still for another member', () => {
    const network = expectNoCost({ clients: 3 }, (_, client) =>
      client.changeAddress({ offlineMs: 8 * SECOND }),
    );
    expect(handshakes(network)).toEqual([0, 0, 1]);
  });

  test('because the channel is slow', () => {
    expect(handshakes(office({ channel: DROWSY }).start().run(MINUTE))).toEqual([0, 0, 0, 0]);
  });

  test('more than a few times at a relay that stands still', () => {
    const network = office().start();
    network.relay.freeze();
    expect(handshakes(network.run(25 * SECOND))).toEqual([5, 5, 5, 5]);
  });
});
