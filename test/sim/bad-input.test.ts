import { createHash } from 'node:crypto';
import { serialize } from 'node:v8';
import { describe, expect, test } from '@jest/globals';
import {
  clientOf,
  inRelayEpoch,
  patchOne,
  pseudonymOf,
  relayEpochOf,
  relayOf,
} from '../../harness/inside.js';
import { Echo, Network } from '../../harness/sim/network.js';
import { writeSlotHeader } from '../../src/protocol/dcnet/slot.js';
import { runJob } from '../../src/protocol/host/jobs.js';
import { concat } from '../../src/protocol/wire/bytes.js';
import { decode, encode } from '../../src/protocol/wire/codec.js';
import { MAX_OPEN_SETUPS, MAX_ROUND_BYTES } from '../../src/protocol/wire/limits.js';
import { capture, dice, jam, mutateField, unionOf, UNIONS } from './mutations.js';

const SEED = process.env.SEED ?? 1;
const FAULT = /^(malformed|oversized|replayed|out-of-turn|invalid|unsupported): \w/;
/** A spoilt message can also leave its sender owing a reply, or make a jammer of it. */
const CONSEQUENCE = /^(late |no answer in time|convicted of jamming|goodbye)/;
const BLAME = ['warrant', 'askTag', 'confront', 'statement', 'reveal', 'verdict'];
/** Longer than the relay waits for testimony. */
const BLAME_MS = 10_000;

const captured = ['masks', 'tags'].flatMap((lock) => capture(lock).messages);
const SAMPLES = captured.filter(
  ({ union, type }, i) => captured.findIndex((each) => each.union === union && each.type === type) === i,
);

const outcomes = new Map();

/** Jobs are pure and the runs share their seed, so most of their curve work need be done only once. */
function remembered(job) {
  const key = createHash('sha256').update(serialize(job)).digest('hex');
  if (!outcomes.has(key)) outcomes.set(key, runJob(job));
  return outcomes.get(key);
}

function quick(lock = 'masks') {
  const channels = [{ lock, cellSize: 512, idlePaceMs: 1000, paceMs: 100 }];
  const network = new Network({ channels, guardDelay: 2, client: { cooldownSeconds: [0, 0] } });
  for (const node of network.nodes) node.job = remembered;
  return network;
}

/** The two ends of the link that is meddled with, as sender and receiver. */
function endsOf({ relay, guards, clients }, union) {
  const other = union.endsWith('Client') ? clients[1] : guards[0];
  return union.startsWith('To') ? [relay, other] : [other, relay];
}

/** Checks that no other link closed, and that the network carries a flow again. Returns the reasons. */
function expectRecovery(network, ends, bystander = () => false) {
  const names = ends.map(({ name }) => name);
  const [user] = network.clients;
  network.untilReady(network.clients.filter((client) => client.running));
  const flow = new Echo(user).send(100).end();
  network.until(() => flow.over, 60_000);
  expect(flow.state).toBe('whole');
  const closures = network.closures.filter((closure) => !bystander(closure));
  expect(closures.filter((each) => !names.includes(each.by) || !names.includes(each.with))).toEqual([]);
  expect(closures.filter(({ reason }) => !FAULT.test(reason) && !CONSEQUENCE.test(reason))).toEqual([]);
  return closures.map(({ reason }) => reason);
}

/** Runs a network until a message of this type crosses the link, and has `change` replace it. */
function meddle({ union, type }, change) {
  const network = quick(type === 'askTag' ? 'tags' : 'masks');
  const [from, to] = endsOf(network, union);
  const client = network.clients[1];
  let done = false;
  to.incoming = (message, sender) => {
    if (done || sender !== from || message.type !== type) return undefined;
    done = true;
    return change(encode(UNIONS[unionOf(from, to)], message));
  };
  if (['repair', 'datagrams', 'missed'].includes(type)) client.lan.loss = 0.5;
  if (client.lan.loss > 0) client.settings.downstream = 'udp';
  if (type === 'group') from.disk.group = network.sign();
  for (const node of network.nodes) node.start();
  network.until(() => done || network.relay.status().epoch > 0);
  if (!done) {
    network.untilReady();
    if (BLAME.includes(type))
      jam(network, type === 'askTag' ? 'slot' : 'wake', from === network.relay ? to : from);
    if (type === 'leave') client.leave();
    else if (type === 'discard' || type === 'waiting') network.guards[1].cut();
    else new Echo(network.clients[0]).send(type === 'repair' ? 5000 : 10);
    if (type === 'late') {
      // Only a round with a record can be late, and one leaves as soon as the request has been decoded.
      const { totals } = relayOf(network);
      network.until(() => totals.upstreamBytes > 0);
      client.freeze();
      network.run(700);
      client.thaw();
    }
    network.until(() => done);
  }
  network.run(type === 'leave' ? 500 : 50);
  return { network, ends: [from, to] };
}

describe.each([
  ['sent twice', () => (bytes) => [bytes, bytes]],
  ['with one field changed', (union, seed) => (bytes) => mutateField(UNIONS[union], bytes, dice(seed))],
])('a message that is %s closes at most its link', (_, changeFor) => {
  test.each(SAMPLES)('$union $type', (sample) => {
    const { network, ends } = meddle(sample, changeFor(sample.union, `${sample.type} ${SEED}`));
    const jammer = network.clients.at(-1);
    if (BLAME.includes(sample.type)) {
      jammer.kill();
      network.run(BLAME_MS);
    }
    const others = network.relay.status().verdicts.filter(({ accused }) => accused !== jammer.name);
    // A party whose link spoilt its answer or testimony has, for all the relay knows, jammed or kept silent.
    const suspect = ends.find((end) => end !== network.relay).name;
    if (others.length > 0)
      expect([[...BLAME, 'answer'].includes(sample.type), others]).toMatchObject([
        true,
        [{ accused: suspect, basis: 'word' }],
      ]);
    else
      expectRecovery(network, ends, (each) => !jammer.running && [each.by, each.with].includes(jammer.name));
  });
});

/** Puts messages on one link of a running network. Returns the reasons for which links closed. */
function inject(union, messagesFor) {
  const network = quick().start().run(50);
  const ends = endsOf(network, union);
  for (const message of messagesFor(network)) ends[0].send(ends[1], message);
  return expectRecovery(network.run(50), ends);
}

/** The same for messages that each close the link, which is dialled again in between. */
function eachInTurn(union, messages) {
  const network = quick().start();
  const ends = endsOf(network, union);
  for (const message of messages) {
    relayOf(network).backoffScores.clear();
    ends[0].send(ends[1], message);
    network.run(250).untilReady();
  }
  return expectRecovery(network, ends);
}

describe('a message from another run, sent out of turn,', () => {
  /** These may come at any time, and a late `repair` or `discard` may honestly name what is gone. */
  const HARMLESS = [
    'group',
    'verdict',
    'waiting',
    'discard',
    'repair',
    'heard',
    'missed',
    'trial',
    'probe',
    'leave',
    'round',
    'datagrams',
    'askTicket',
    'shuffle',
  ];

  test.each(Object.keys(UNIONS))('%s closes its link with a named fault', (union) => {
    const samples = SAMPLES.filter((each) => each.union === union && !HARMLESS.includes(each.type));
    const messages = samples.map(({ bytes }) => ({
      ...decode(UNIONS[union], bytes),
      setup: 1000,
      round: 1000,
    }));
    expect(eachInTurn(union, messages)).toEqual(
      samples.map(({ type }) =>
        expect.stringMatching(type === 'late' ? /^invalid: / : /^(out-of-turn|replayed): /),
      ),
    );
  });
});

test.each(Object.keys(UNIONS))('a malformed or oversized message %s closes that link alone', (union) => {
  const { bytes } = SAMPLES.find((each) => each.union === union && each.type === 'group');
  const cases = new Map([
    [new Uint8Array(0), 'malformed: the message is cut short'],
    [Uint8Array.of(200), 'malformed: unknown message type'],
    [concat([bytes, Uint8Array.of(0)]), 'malformed: bytes follow the end of the message'],
    [Uint8Array.of(1, 255, 255, 255, 255), 'oversized: a number is out of range'],
  ]);
  expect(eachInTurn(union, [...cases.keys()])).toEqual([...cases.values()]);
});

describe('a request for too much closes its link:', () => {
  const running = (network) => ({ channel: 0, setup: inRelayEpoch(relayEpochOf(network)).setup });
  const many = (make) =>
    Array.from({ length: MAX_OPEN_SETUPS + 1 }, (_, i) => make({ channel: 0, setup: 100 + i }));
  const input = decode(UNIONS.ToGuard, SAMPLES.find(({ type }) => type === 'shuffle').bytes).input;
  const { evidence } = decode(UNIONS.ToGuard, SAMPLES.find(({ type }) => type === 'verdict').bytes);

  test.each([
    ['too many tickets at once', 'ToClient', () => many((address) => ({ type: 'askTicket', ...address }))],
    [
      'too many schedules at once',
      'ToGuard',
      () => many((address) => ({ type: 'shuffle', ...address, input })),
    ],
    [
      'a round is too large',
      'ToClient',
      () => [{ type: 'round', channel: 0, round: 0, signed: new Uint8Array(MAX_ROUND_BYTES + 1) }],
    ],
    [
      'too much credit in one message',
      'ToGuard',
      (network) => [{ type: 'credit', ...running(network), credit: [{ stream: 0, count: 0xffff }] }],
    ],
    [
      'too many requests at once',
      'ToGuard',
      ({ guards: [guard] }) => {
        guard.job = (job) => (job.name === 'checkEvidence' ? { output: {} } : undefined);
        return Array(129).fill({ type: 'verdict', evidence });
      },
    ],
  ])('%s', (detail, union, messagesFor) => {
    expect(inject(union, messagesFor)).toEqual([`oversized: ${detail}`]);
  });
});

describe.each(['masks', 'tags'])("with %s, at most one pseudonym's flows are reset by", (lock) => {
  const junkInSlot = (write) => (_, client) => {
    const restore = patchOne(clientOf(client).gate, 'gate.fill', (_, plaintext, own) => {
      if (own === undefined) return;
      restore();
      write(plaintext);
    });
  };
  const header = (fields) =>
    junkInSlot((plaintext) => writeSlotHeader(plaintext.fill(7), { kind: 'packet', backlog: 0, ...fields }));
  const badFrames = (direction) => (network, client) => {
    const { flows } = inRelayEpoch(relayEpochOf(network));
    const victim = pseudonymOf(client);
    const spoilt = (pseudonym, packet) => {
      if (pseudonym !== victim || packet.length < 100) return packet;
      restore();
      return Uint8Array.from(packet).fill(0xee, direction === 'pull' ? 22 : 12);
    };
    const restore = patchOne(
      flows,
      `epochFlows.${direction}`,
      direction === 'pull'
        ? (pull, budget) =>
            pull(budget).map((each) => ({ ...each, packet: spoilt(each.pseudonym, each.packet) }))
        : (receive, pseudonym, packet) => receive(pseudonym, spoilt(pseudonym, packet)),
    );
  };

  test.each([
    ['a slot of no known kind', junkInSlot((plaintext) => plaintext.fill(0xff)), 'whole'],
    ['a packet that is longer than its slot', header({ length: 0xffff }), 'whole'],
    ['an accusation that is cut short', header({ kind: 'accusation', length: 5 }), 'whole'],
    ['a bad frame in a slot', badFrames('receive'), 'reset'],
    ['a bad frame in a record', badFrames('pull'), 'reset'],
  ])('%s', (_, befall, outcome) => {
    const network = quick(lock).start();
    const flows = network.clients.slice(0, 2).map((client) => new Echo(client).send(10));
    network.until(() => flows.every((flow) => flow.level));
    befall(network, network.clients[1]);
    for (const flow of flows) flow.send(1000).end();
    network.until(() => flows.every((flow) => flow.over));
    expect(flows.map(({ state }) => state)).toEqual(['whole', outcome]);
    expect([network.closures, network.relay.status().epoch]).toEqual([[], 1]);
  });
});
