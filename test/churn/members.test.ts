import { describe, expect, test } from '@jest/globals';
import { relayChannelOf } from '../../harness/inside.js';
import { Echo } from '../../harness/sim/network.js';
import { GRACE_MS } from '../../src/relay/flows/registry.js';
import { cutOff, echoTime, finish, MINUTE, office, SECOND, sentBy, SLOW } from './support.js';
import { pastTokenTurn, stateAtRelay, stocked, talking, untilMembers } from './support.js';

const FAR = { guardDelay: 100 };

/** The slowest of the echoes that follow one another until `done`. */
function slowestUntil(network, flow, done) {
  const end = network.clock.now() + MINUTE;
  let slowest = 0;
  do slowest = Math.max(slowest, echoTime(network, flow));
  while (!done() && network.clock.now() < end);
  expect(done()).toBe(true);
  return slowest;
}

describe('in the background', () => {
  test('a join and a goodbye hold no echo up for as long as the way to a guard', () => {
    const network = office(FAR);
    const [user, , leaver, joiner] = network.clients;
    const flow = talking(stocked(network.start(network.clients.slice(0, 3))).clients[0]);
    joiner.start();
    expect(slowestUntil(network, flow, () => user.status().members === 4)).toBeLessThan(100);
    leaver.leave();
    expect(slowestUntil(network, flow, () => !leaver.running)).toBeLessThan(100);
    expect(user.status().members).toBe(3);
    expect(cutOff(network)).toEqual([]);
  });

  test('joins that come together share one epoch', () => {
    const network = office({ clients: 7 });
    const [user] = network.clients;
    const { epoch } = stocked(network.start(network.clients.slice(0, 2))).relay.status();
    for (const joiner of network.clients.slice(2)) joiner.start().network.run(15);
    untilMembers(user, 7);
    expect(user.status().epoch).toBe(epoch + 1);
  });

  test('goodbyes that come together share epochs', () => {
    const network = office({ clients: 7 });
    const { epoch } = stocked(network.start()).relay.status();
    for (const leaver of network.clients.slice(2)) {
      leaver.leave();
      network.run(5);
    }
    untilMembers(network.clients[0], 2);
    expect(network.relay.status().epoch).toBeLessThanOrEqual(epoch + 2);
  });

  test('the timer turns the epoch, and a flow goes on', () => {
    const network = office({ channel: { epochSeconds: 5 } }).start();
    const flow = talking(network.clients[0]);
    const { epoch } = network.relay.status();
    expect(network.run(16 * SECOND).relay.status().epoch).toBe(epoch + 3);
    expect(finish(network, flow.send(5000))).toEqual(['whole']);
  });

  test.each(['shuffle', 'sign'])(
    'a join that cuts a set-up short at "%s" costs nobody their link',
    (stage) => {
      const network = office({ guards: 2, ...FAR });
      network.start(network.clients.slice(0, 3));
      const sent = sentBy(network.relay, stage);
      network.until(() => sent.length > 0);
      network.clients[3].start();
      stocked(network.untilReady());
      expect(network.closures).toEqual([]);
    },
  );

  test('a client that leaves one channel long before its other does not wedge a set-up', () => {
    const network = office({
      clients: 5,
      channels: [SLOW, { name: 'other', paceMs: 20, idlePaceMs: 100 }],
      guards: 2,
      ...FAR,
    });
    const [user, , , leaver, joiner] = network.clients;
    stocked(network.start(network.clients.slice(0, 4)));
    joiner.start();
    network.until(() => relayChannelOf(network).setupStage === 'shuffles');
    // Its ticket is in the shuffle, and a round that it owes on the other channel keeps its link open.
    leaver.outgoing = (message) => (message.type === 'answer' && message.channel === 1 ? [] : undefined);
    leaver.leave();
    network.until(() => !leaver.running);
    network.untilReady([user, joiner]);
    expect(stocked(network).relay.status().channels).toMatchObject([{ members: 4 }, { members: 4 }]);
  });
});

describe('an abrupt departure', () => {
  test('costs one round trip to the guards and no shuffle, twice in a row', () => {
    const network = office({ guards: 2, ...FAR });
    const flow = talking(stocked(network.start()).clients[0]);
    echoTime(pastTokenTurn(network), flow);
    for (const victim of network.clients.slice(2)) {
      victim.kill();
      const took = echoTime(network, flow);
      expect(took).toBeGreaterThan(200);
      expect(took).toBeLessThan(300);
    }
  });

  test('without a spare waits for a shuffle, and breaks no flow', () => {
    const network = office({ clients: 6, ...FAR });
    const flow = talking(stocked(network.start()).clients[0]);
    for (const victim of network.clients.slice(2)) {
      victim.kill();
      echoTime(network, flow, 3000);
    }
    expect(finish(network, flow)).toEqual(['whole']);
  });

  test('in silence is noticed by a deadline, well before the link gives up', () => {
    const network = office();
    const flow = talking(stocked(network.start()).clients[0]);
    network.clients[3].kill({ silently: true });
    expect(echoTime(network, flow)).toBeLessThan(3.5 * SECOND);
    expect(cutOff(network)).toEqual(['client-4: no answer in time']);
  });

  test('frees its flows at the exit after the grace period, and no others', () => {
    const network = office();
    const [user, , , victim] = stocked(network.start()).clients;
    const flow = talking(user);
    talking(victim);
    victim.kill();
    expect(network.run(GRACE_MS - SECOND).internet.open.size).toBe(2);
    expect(network.run(2 * SECOND).internet.open.size).toBe(1);
    expect(finish(network, flow)).toEqual(['whole']);
  });

  test('loses and repeats no byte, wherever in a transfer it falls', () => {
    const network = office({ clients: 8, lan: { jitter: 3 } });
    const flows = network
      .start()
      .clients.slice(0, 2)
      .map((client) => new Echo(client));
    network.clients.slice(2).forEach((victim, i) => {
      for (const flow of flows) flow.send(60_000);
      network.until(() => flows[0].sent - flows[0].received <= 60_000 - 10_000 * i);
      victim.kill();
    });
    expect(finish(network, ...flows)).toEqual(['whole', 'whole']);
  });
});

describe('a client that is late', () => {
  test('by a hiccup of 300 ms, its own or any other node’s, keeps its place', () => {
    const network = office().start();
    const flow = talking(network.clients[0]);
    const { epoch } = pastTokenTurn(network).relay.status();
    for (const node of [...network.nodes].reverse()) {
      flow.send(10_000);
      node.freeze();
      network.run(300);
      node.thaw();
      network.until(() => flow.level);
    }
    expect(network.closures).toEqual([]);
    expect(network.relay.status().epoch).toBe(epoch);
  });

  test('only because the relay stood still in mid set-up keeps its place', () => {
    const network = office();
    network.start(network.clients.slice(0, 3));
    const asked = sentBy(network.relay, 'askTicket');
    network.until(() => asked.length > 0);
    network.relay.freeze();
    network.run(8 * SECOND).relay.thaw();
    expect(stocked(network).closures).toEqual([]);
  });

  test('in every round is dropped, and the others get their pace back', () => {
    const network = office();
    const flow = talking(stocked(network.start()).clients[0]);
    network.clients[3].lan.delay = 400;
    slowestUntil(network, flow, () => cutOff(network).length > 0);
    expect(cutOff(network)).toEqual([expect.stringMatching(/^client-4: too slow/)]);
    echoTime(network, flow);
    expect(echoTime(network, flow)).toBeLessThan(100);
  });

  test('with its tickets is dropped and backed off, while others join', () => {
    const network = office();
    const [user, , mute, joiner] = network.clients;
    const flow = talking(network.start(network.clients.slice(0, 2)).clients[0]);
    mute.outgoing = (message) => (message.type === 'ticket' ? [] : undefined);
    mute.start();
    network.run(SECOND);
    joiner.start();
    untilMembers(user, 3).until(() => stateAtRelay(mute) === 'backed-off');
    expect(new Set(cutOff(network))).toEqual(new Set(['client-3: late in set-up']));
    expect(finish(network, flow)).toEqual(['whole']);
  });

  test('after a sleep joins again by itself', () => {
    const network = office().start();
    const [user, , , sleeper] = network.clients;
    sleeper.freeze();
    untilMembers(user, 3).run(20 * SECOND);
    sleeper.thaw();
    untilMembers(user, 4).untilReady();
    expect(finish(network, talking(sleeper))).toEqual(['whole']);
  });

  test('after a restart replaces the session that the relay still holds', () => {
    const network = office();
    const [user, , , restarter] = stocked(network.start()).clients;
    const flow = talking(user);
    restarter.kill({ silently: true });
    restarter.start();
    network.untilReady(network.clients, SECOND);
    expect(network.relay.logs).toContainEqual(
      expect.objectContaining({ client: 'client-4', reason: 'the client has dialled again' }),
    );
    expect(finish(network, flow, talking(restarter))).toEqual(['whole', 'whole']);
  });
});

describe('a client that keeps rejoining', () => {
  test('waits twice as long each time, is told so, and is forgiven in time', () => {
    const network = office({ clients: 3, channel: { idlePaceMs: 5000 } }).start();
    const flapper = network.clients[2];
    const rejoin = () => {
      const start = network.clock.now();
      flapper.cut();
      const { reason } = network.run(300).clients[2].status();
      return { reason, seconds: Math.floor((network.untilReady().clock.now() - start) / SECOND) };
    };
    const waits = Array.from({ length: 6 }, rejoin);
    expect(waits.map(({ seconds }) => seconds)).toEqual([0, 0, 1, 2, 4, 8]);
    expect(waits.at(-1).reason).toMatch(/rejoined too often.* 8 s/);
    network.run(6 * MINUTE);
    expect(rejoin().seconds).toBe(0);
  });

  test('as fast as it can starves no other joiner, and turns few epochs', () => {
    const network = office();
    const [user, , flooder, joiner] = network.clients;
    const flow = talking(network.start(network.clients.slice(0, 2)).clients[0]);
    const redial = () => network.clock.after(100, () => (flooder.kill(), flooder.start(), redial()));
    flooder.start();
    redial();
    network.run(SECOND);
    joiner.start();
    network.untilReady([user, joiner], SECOND);
    const asked = sentBy(network.relay, 'askTicket');
    stocked(network).run(5 * SECOND);
    expect(new Set(asked.map(({ setup }) => setup)).size).toBeLessThanOrEqual(2);
    expect(stateAtRelay(joiner)).toBe('member');
    expect(finish(network, flow)).toEqual(['whole']);
  });
});
