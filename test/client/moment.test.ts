import { expect, test } from '@jest/globals';
import { clientChannelOf, clientOf, hearAt, patchOne, relayChannelOf } from '../../harness/inside.js';
import { Echo, Network } from '../../harness/sim/network.js';
import { blankDatagram } from '../../src/protocol/dcnet/datagram.js';
import { onTimeGrid } from '../../src/protocol/dcnet/times.js';
import { SECRET, stage } from '../attacks/stage.js';

test('R10: every client waits for the same moment before it answers, whoever owns the slot', () => {
  const network = new Network({ client: { downstream: 'tcp' } }).start().run(500);
  const waits = network.clients.map((client) => {
    const steps = [];
    patchOne(clientOf(client).host, 'host.sleepUntil', (_, time) => steps.push(time - network.clock.now()));
    client.outgoing = ({ type }) => void (type === 'answer' && steps.push('answer'));
    return steps;
  });
  const flow = new Echo(network.clients[0]).send(20_000);
  network.until(() => flow.level).run(1500);
  expect(waits[1]).toEqual(waits[0]);
  expect(waits[2]).toEqual(waits[0]);
  expect(waits[0].every((step, i) => (step === 'answer') === (i % 2 === 1))).toBe(true);
  expect(Math.max(...waits[0].filter((step) => step !== 'answer'))).toBeGreaterThan(0.12);
});

test.each([
  ['an opening that marks it new', (network) => relayChannelOf(network).rounds.excuse(true)],
  [
    'a notice that it is alone',
    (network) => {
      const notice = { type: 'waiting', channel: 0, cause: 'members', detail: 0 };
      for (const client of network.clients.slice(0, 2)) network.relay.send(client, notice);
      network.relay.freeze();
    },
  ],
])('R10: a client whose lineage ends by %s waits for the same moment as one that had none', (_, provoke) => {
  const network = new Network({ channels: [{ epochSeconds: 10 }] }).start();
  const flow = new Echo(network.clients[0]).send(10);
  network.until(() => flow.level);
  const [owner, other] = network.clients.map((client) => {
    const { host, lineageHost } = clientOf(client);
    const steps = [];
    patchOne(host, 'host.sleepUntil', (_, time) => time - network.clock.now() > 1 && steps.push('wait'));
    patchOne(lineageHost, 'lineageHost.held', () => steps.push('hold'));
    return steps;
  });
  provoke(network);
  network.until(() => owner.includes('hold')).run(5);
  expect([owner, other]).toEqual([['hold', 'wait'], ['wait']]);
});

/** What each honest client spins for, in milliseconds, over rounds that the relay sends back to back. */
function spinsOver(prepare, roundsFor) {
  const { adversary, network, honest, user } = stage({ lock: 'masks' });
  adversary.epoch();
  user.visit();
  const { pseudonym } = adversary.findTraffic(SECRET);
  prepare(adversary, pseudonym);
  const spins = honest.map((client) => {
    const times = [];
    patchOne(clientOf(client).host, 'host.spinUntil', (_, time) =>
      times.push(Number((time - network.clock.now()).toFixed(2))),
    );
    return times;
  });
  let chain = adversary.chains.get(honest[0]);
  const messages = roundsFor(pseudonym).map((parts) => {
    const { history, message } = adversary.sign(chain, parts);
    chain = { round: chain.round + 1, previous: history };
    return message;
  });
  adversary.exchange(...messages.flatMap((message) => honest.map((client) => [client, message])));
  return spins;
}

const junk = (pseudonym, bytes) => ({ records: [{ pseudonym, sealed: new Uint8Array(bytes) }] });

test('R10: slots that the relay piles up for an owner to hand over delay the next answer of everybody', () => {
  const pile = (adversary, pseudonym) => adversary.rounds(70, { grants: [{ pseudonym, cells: 1 }] });
  const spins = spinsOver(pile, (pseudonym) => [{ aside: true, ...junk(pseudonym, 20) }, {}]);
  expect(spins).toEqual([[0.47], [0.47]]);
});

test('R10: after a large record everybody works for as long, though no round follows', () => {
  const spins = spinsOver(
    () => undefined,
    (pseudonym) => [junk(pseudonym, 9000)],
  );
  expect(spins).toEqual([[0.1], [0.1]]);
});

test('R10, R14: a list of destinations on one channel delays the next answer on another, for everybody', () => {
  const { adversaries, network, honest } = stage({ lock: 'masks', channels: [{}, { name: 'other' }] });
  for (const adversary of adversaries) adversary.epoch();
  const spins = [];
  for (const client of honest)
    patchOne(clientOf(client).host, 'host.spinUntil', (_, time) => spins.push(time - network.clock.now()));
  const parts = [{ destinations: [{ host: 'a', port: 1 }] }, {}];
  adversaries.forEach((adversary, channel) => {
    const { message } = adversary.sign(adversary.chains.get(honest[0]), parts[channel]);
    for (const client of honest) network.relay.send(client, { channel, ...message });
  });
  network.run(4);
  expect(spins).toEqual([expect.closeTo(0.155, 3), expect.closeTo(0.155, 3)]);
});

/** Makes a client's pauses take virtual time, and notes when the last ended and when each type of message first left. */
function timed(client) {
  const { clock } = client.network;
  const times = {};
  patchOne(clientOf(client).host, 'host.spinUntil', (_, time) => (clock.time = times.pauseEnd = time));
  client.outgoing = ({ type }) => void (times[type] ??= clock.now());
  return { times, tell: (message) => clientChannelOf(client).handle({ channel: 0, ...message }) };
}

/** An owner's thread comes free later than the others', and an alarm that fell due meanwhile fires just then. */
test.each([
  ['repair', 0],
  ['heard', 2],
])('R10: a `%s` whose alarm falls due in a hand-over leaves %i ms after the pause', (type, afterMs) => {
  const { adversary, network, alice } = stage({ lock: 'masks' });
  const { run } = adversary;
  adversary.epoch();
  const { message } = adversary.sign(adversary.chains.get(alice), junk(0, 200));
  const { tell, times } = timed(alice);
  if (type === 'heard') tell({ type: 'trial', trial: 0, datagrams: 1, waitMs: 2 });
  else hearAt(alice, 0, blankDatagram(run, { round: message.round + 2, part: 0, parts: 2 }, 20));
  network.run(1.99);
  tell(message);
  network.run(10);
  expect(times[type] - times.pauseEnd).toBeCloseTo(afterMs, 3);
});

test('R10: a ticket whose keys are ready in a hand-over leaves after the pause', () => {
  const { adversary, network, alice } = stage({ lock: 'masks' });
  adversary.epoch();
  const { message } = adversary.sign(adversary.chains.get(alice), junk(0, 200));
  const { tell, times } = timed(alice);
  network.run(1);
  tell({ type: 'askTicket', setup: adversary.nextSetup() });
  network.run(0.09);
  tell(message);
  network.run(10);
  expect(times.ticket - times.pauseEnd).toBeCloseTo(0, 3);
});

test("the answer after an aside reports that one's lag, once, and as it was before any timer of a persona ran", () => {
  const { adversary, network, alice, heard } = stage({ lock: 'masks' });
  const { clock } = network;
  adversary.epoch();
  const asideLagAfter = (lateMs) => {
    const cutoff = onTimeGrid(network.run(lateMs).clock.now() - lateMs);
    adversary.round({ aside: true, cutoff, release: cutoff + 1000 });
    const since = heard.length;
    adversary.rounds(2, { release: cutoff + 1000 });
    return heard
      .slice(since)
      .flatMap(({ from, type, asideLag }) => (from === alice && type === 'answer' ? asideLag : []));
  };
  expect([0, 7, 400].map(asideLagAfter)).toEqual([
    [0, 0],
    [7, 0],
    [255, 0],
  ]);
  patchOne(clientOf(alice).gate, 'gate.beginRound', (beginRound, times, aside) => {
    if (aside) clock.time += 2;
    beginRound(times, aside);
  });
  expect(asideLagAfter(7)).toEqual([7, 0]);
});
