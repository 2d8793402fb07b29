/** The pace and the grants, in virtual time, where the figures depend on the algorithm and not on this machine. */
import { describe, expect, test } from '@jest/globals';
import {
  inRelayEpoch,
  inRounds,
  patchOne,
  relayChannelOf,
  relayEpochOf,
  relayOf,
} from '../../harness/inside.js';
import { SwitchedLan, throttleGuards } from '../../harness/sim/lans.js';
import { Echo, Network } from '../../harness/sim/network.js';
import { flatOut } from '../../harness/sim/workloads.js';
import { Destination } from '../../src/protocol/flows/dialer.js';

const ignore = () => undefined;

function officeNetwork({ lanMbps = 100, guardMbps = 10, ...options } = {}) {
  const network = new Network({ clients: 6, guards: 1, guardDelay: 100, lan: { delay: 10 }, ...options });
  new SwitchedLan(network, lanMbps, { halfDuplex: true });
  throttleGuards(network, guardMbps);
  return network.start().run(1500);
}

/** For figures of a steady state, which the turn of the epoch after a first token would disturb. */
function inOneEpoch(network) {
  patchOne(relayChannelOf(network).tokenTurns, 'tokenTurns.onNewToken', ignore);
  return network;
}

function medianEcho(network, client) {
  const flow = new Echo(client).send(64);
  network.until(() => flow.level);
  const times = Array.from({ length: 11 }, () => {
    const start = network.run(50 + 20 * network.chance()).clock.now();
    flow.send(64);
    return network.until(() => flow.level).clock.now() - start;
  });
  return times.sort((a, b) => a - b)[5];
}

/** The Mbit/s of each counter while `action` runs. */
function ratesOver(network, counters, action) {
  const [before, start] = [counters.map((count) => count()), network.clock.now()];
  action();
  return counters.map((count, i) => (count() - before[i]) / 125 / (network.clock.now() - start));
}

describe.each([
  ['download', 60],
  ['upload', 7],
])('on a LAN of 100 Mbit/s, with guards on 10, a flat-out %s', (direction, leastMbps) => {
  test('nearly fills its bottleneck, and keystrokes go past it', () => {
    const network = officeNetwork();
    const [typist, loader] = network.clients;
    const quiet = medianEcho(network, typist);
    const count = flatOut(loader, direction);
    network.run(1500);
    let loaded;
    const [mbps] = ratesOver(network, [count], () => (loaded = medianEcho(network, typist)));
    expect(mbps).toBeGreaterThan(leastMbps);
    expect(loaded).toBeLessThan(2 * quiet);
  });

  test('shares equally with another', () => {
    const network = officeNetwork();
    const first = flatOut(network.clients[0], direction);
    network.run(500);
    const second = flatOut(network.clients[1], direction);
    network.run(1500);
    const [one, other] = ratesOver(network, [first, second], () => network.run(3000));
    expect(Math.min(one, other)).toBeGreaterThan(0.7 * Math.max(one, other));
  });
});

test('a channel keeps to its share of the LAN', () => {
  const network = officeNetwork({ channels: [{ lanMbps: 20 }] });
  const count = flatOut(network.clients[0], 'download');
  network.run(500);
  const [useful, onLan] = ratesOver(network, [count, () => network.lan.bytes], () => network.run(1000));
  expect(useful).toBeGreaterThan(15);
  // The limit does not count packet headers.
  expect(onLan).toBeLessThan(23);
});

test('rounds slow to the idle pace, and grants cease, once nothing is open', () => {
  const network = officeNetwork();
  const flow = new Echo(network.clients[0]).send(64).end();
  network.until(() => flow.over).run(2000);
  const { totals } = relayOf(network);
  const before = { ...totals };
  network.run(1000);
  expect(totals.rounds - before.rounds).toBe(1000 / network.group.channels[0].idlePaceMs);
  expect(totals.slotBytes).toBe(before.slotBytes);
});

test('far members get more rounds in flight, so an echo stays near their round trip', () => {
  const network = officeNetwork({ lan: { delay: 100 } });
  expect(medianEcho(network, network.clients[0])).toBeLessThan(1.1 * 200);
});

test('on a crowded LAN rounds thin out, so that they do not queue behind each other', () => {
  const network = inOneEpoch(officeNetwork({ lanMbps: 1 }));
  // The releases remember the first opening for some seconds.
  for (let i = 0; i < 4; i++) medianEcho(network, network.clients[0]);
  const roundMs = (6 * 350) / 125;
  expect(medianEcho(network, network.clients[0])).toBeLessThan(20 + 4.5 * roundMs);
});

test('the pace follows a route that has become longer, and the release covers what the offset has not', () => {
  const network = inOneEpoch(officeNetwork());
  for (const { lan } of network.clients) lan.delay = 100;
  medianEcho(network, network.clients[0]);
  // One round trip, and a lead of up to twice the 90 ms. At the old pace it would take two round trips.
  expect(medianEcho(network, network.clients[0])).toBeLessThan(200 + 2 * 90);
});

test('a pause of some seconds costs an open flow no wake bit, and a long one stops its grants', () => {
  const network = officeNetwork();
  const flow = new Echo(network.clients[0]).send(64);
  const { totals } = relayOf(network);
  const grantsAfter = (ms) => {
    const { slotBytes } = (network.run(ms), totals);
    return network.run(1000).relay.status().totals.slotBytes > slotBytes;
  };
  network.until(() => flow.level);
  expect([grantsAfter(5000), grantsAfter(11_000)]).toEqual([true, false]);
});

/** Members that answer one after another, as on one slow medium: a round's work outlasts the way there and back. */
const slowMembers = () => inOneEpoch(officeNetwork({ lanMbps: 0.4, lan: { delay: 5 } }));

test('slow members get no queue of rounds, and a quick reply rides the next', () => {
  const network = slowMembers();
  const { rounds } = relayChannelOf(network);
  medianEcho(network, network.clients[0]);
  const flow = new Echo(network.clients[0]).send(64);
  network.until(() => flow.level);
  let most = 0;
  const { totals } = relayOf(network);
  for (let i = 0; i < 10; i++) {
    flow.send(64);
    const { upstreamBytes } = totals;
    network.until(
      () => ((most = Math.max(most, inRounds(rounds).flights.length)), totals.upstreamBytes > upstreamBytes),
    );
    const { next } = rounds;
    const { downstreamBytes } = totals;
    network.until(() => totals.downstreamBytes > downstreamBytes + 64);
    expect(rounds.next).toBe(next + 1);
    network.until(() => flow.level);
  }
  expect(most).toBeLessThanOrEqual(2);
});

test('a call is granted its rate ahead, so its datagrams do not wait for a second round', () => {
  const network = inOneEpoch(officeNetwork({ clients: 50, lanMbps: 1000, channels: [{ paceMs: 50 }] }));
  const trips = [];
  const datagram = (_, bytes) => trips.push(network.clock.now() - Buffer.from(bytes).readDoubleBE());
  const calls = network.clients
    .slice(0, 4)
    .map(({ application }) =>
      application.associate({ opened: ignore, failed: ignore, closed: ignore, datagram }),
    );
  for (let i = 0; i < 150; i++) {
    const bytes = Buffer.alloc(160);
    bytes.writeDoubleBE(network.run(20).clock.now());
    for (const call of calls) call.send(new Destination('echo.test', 7), bytes);
  }
  const late = trips.slice(-200).sort((a, b) => a - b)[180];
  // A pace to be asked, the way up, a pace until the next round, and the way down.
  expect(late).toBeLessThan(50 + 20 + 50);
});

test('a standing grant has the size of the last requests, so the next one goes whole', () => {
  const network = inOneEpoch(officeNetwork());
  const flow = new Echo(network.clients[0]).send(600);
  const start = network
    .until(() => flow.level)
    .run(190)
    .clock.now();
  flow.send(600);
  expect(network.until(() => flow.level).clock.now() - start).toBeLessThan(30);
});

test('a pseudonym whose flows have ended does not linger because another has one open', () => {
  const network = officeNetwork();
  const [open, ended] = [new Echo(network.clients[0]).send(64), new Echo(network.clients[1]).send(64).end()];
  network.until(() => open.level && ended.over).run(2000);
  const { totals } = relayOf(network);
  const before = { ...totals };
  network.run(1000);
  expect((totals.slotBytes - before.slotBytes) / (totals.rounds - before.rounds)).toBe(256);
});

test('a steady sender keeps a grant for its bursts, and not only for its average', () => {
  const network = officeNetwork({ lanMbps: 1000, channels: [{ paceMs: 10 }] });
  const flow = new Echo(network.clients[0]).send(1);
  network.until(() => flow.level);
  const backlogs = [];
  const { scheduler } = inRelayEpoch(relayEpochOf(network));
  patchOne(scheduler, 'scheduler.heard', (heard, grant, bytes, backlog, now) => {
    backlogs.push(backlog);
    return heard(grant, bytes, backlog, now);
  });
  for (let i = 0; i < 150; i++) {
    flow.send(i % 3 === 0 ? 640 : 1);
    network.run(10);
  }
  expect(backlogs.slice(-30)).toEqual(Array(30).fill(0));
});
