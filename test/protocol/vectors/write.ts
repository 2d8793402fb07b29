/**
 * Writes docs/vectors. The files are frozen: run this only after a deliberate change of the protocol, and read the
 * difference. Usage: npm run vectors
 */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../../harness/files.js';
import { BASE, hashToPoint, multiply, randomScalar } from '../../../src/protocol/crypto/curve.js';
import { Identity } from '../../../src/protocol/crypto/identity.js';
import { FULL_LABELS } from '../../../src/protocol/crypto/labels.js';
import { proveKnowledge, proveShared } from '../../../src/protocol/crypto/proofs.js';
import { proveShuffle } from '../../../src/protocol/crypto/shuffle-proof.js';
import { shuffle } from '../../../src/protocol/crypto/shuffle.js';
import { seededRandom } from '../../../src/protocol/crypto/symmetric.js';
import { makeTag, proveTag, tagCommitments } from '../../../src/protocol/dcnet/lock/tag-math.js';
import { signGroup } from '../../../src/protocol/group/file.js';
import { CHANNEL_DEFAULTS } from '../../../src/protocol/group/group.js';
import { appoint, takeOver } from '../../../src/protocol/group/succession.js';
import { epochCases } from './epoch-cases.js';
import { KINDS, toJson } from './kinds.js';
import { signatureCases } from './signature-cases.js';

function* primitives(random) {
  const [key, other, history] = [random(32), random(32), random(32)];
  for (const label of FULL_LABELS.keys()) yield ['transcript', label, { label, parts: [] }];
  yield ['transcript', 'text, a number and bytes', { label: 'scope', parts: ['é', 2 ** 40 + 2, key, ''] }];
  yield ['hashToCurve', 'Point and Scalar', { digest: key }];
  for (const purpose of ['pad', 'mask', 'tag', 'trap', 'record']) {
    yield ['key', purpose, { purpose, epochId: key, shared: other }];
  }
  yield ['stream', 'a cell', { key, stream: 3, offset: 5 * 128, length: 128 }];
  yield ['stream', 'the wake field', { key, stream: 65535, offset: 63, length: 3 }];
  yield ['stream', 'across two nonces', { key, stream: 3, offset: 2 ** 36 - 4, length: 8 }];
  yield ['masks', 'two peers', { keys: [key, other], history, length: 100 }];
  yield ['traps', 'cells and rounds 30 to 37', { key, cellSize: 4096, pseudonym: 3, first: 30, count: 8 }];
  const slot = {
    cellSize: 128,
    pseudonym: 3,
    firstCell: 5,
    cells: 2,
    gamma: key,
    trapKey: other,
    backlog: 300,
  };
  yield ['slot', 'a packet, with masks', { lock: 'masks', ...slot, kind: 'packet', payload: random(140) }];
  yield [
    'slot',
    'an accusation, with tags',
    { lock: 'tags', ...slot, kind: 'accusation', payload: random(72) },
  ];
  yield ['record', 'a packet', { key, round: 7, packet: random(20) }];
  const echo = { firstCell: 5, wire: random(128) };
  yield ['record', 'an echo', { key, round: 2 ** 33, echo, packet: Uint8Array.of(1) }];
  for (const cell of [5, 2 ** 24 + 5])
    yield ['tag', `cell ${cell}`, { keys: [key, other], pseudonym: 3, cell, history }];
}

/** The last scalar of a proof, plus the group's order: the same number in a second encoding. */
function unreduced(proof) {
  const order = 2n ** 252n + 27742317777372353535851937790883648493n;
  const last = BigInt(`0x${Buffer.from(proof.subarray(-32)).reverse().toString('hex')}`) + order;
  return Buffer.concat([
    proof.subarray(0, -32),
    Buffer.from(last.toString(16).padStart(64, '0'), 'hex').reverse(),
  ]);
}

function* proofs(random) {
  const point = () => hashToPoint(random(32));
  const [context, secret, base, peer] = [random(32), randomScalar(random), point(), point()];
  const key = multiply(secret, base);
  const input = { base: BASE, keys: [point(), point(), point()] };
  const { output, secret: shuffled } = shuffle(input, random);
  const tagged = (mine) => {
    const [pairKeys, tagBase] = [[random(32), random(32)], point()];
    const { tag } = makeTag(tagBase, pairKeys, 3, 5, mine, random);
    const commitments = tagCommitments(pairKeys, 3, 5);
    const claim = { finalBase: base, pseudonymKey: mine ? key : peer, base: tagBase, tag, commitments };
    const witness = { pairKeys, pseudonym: 3, cell: 5, pseudonymSecret: secret, mine };
    return { ...claim, proof: proveTag(context, claim, witness, random) };
  };
  const exchanged = { output: { ...output, keys: output.keys.toReversed() } };
  for (const [kind, name, given, falsehood] of [
    [
      'knowledgeProof',
      'possession',
      { base, key, proof: proveKnowledge(context, base, secret, random) },
      { key: peer },
    ],
    [
      'sharedProof',
      'a shared value',
      { base, key, peer, ...proveShared(context, base, secret, peer, random) },
      { shared: key },
    ],
    [
      'shuffleProof',
      'three keys',
      { input, output, proof: proveShuffle(context, input, output, shuffled, random) },
      exchanged,
    ],
    ['tagProof', "the owner's tag", tagged(true), { pseudonymKey: peer }],
    ['tagProof', "another member's tag", tagged(false), { tag: peer }],
  ]) {
    yield [kind, name, { context, ...given }];
    yield [kind, `${name}, in another context`, { context: random(32), ...given }];
    yield [kind, `${name}, for another statement`, { context, ...given, ...falsehood }];
    yield [
      kind,
      `${name}, with a scalar that is not reduced`,
      { context, ...given, proof: unreduced(given.proof) },
    ];
  }
}

function* packets(random) {
  const [flow, bytes, tag, place] = [
    1,
    Uint8Array.of(7, 8),
    0xaabbccdd,
    { host: 'bücher.example', port: 443 },
  ];
  const typed = (kind, shared, all) =>
    Object.entries(all).map(([type, fields]) => [kind, type, { type, ...shared, ...fields }]);
  yield* typed(
    'frame',
    { flow },
    {
      data: { bytes },
      open: { window: 262_144, to: place },
      associate: {},
      opened: { window: 262_144 },
      failed: { failure: 'connection-refused' },
      credit: { limit: 2 ** 33 },
      end: {},
      reset: {},
      datagram: { peer: place, bytes },
      ping: {},
      pong: {},
    },
  );
  const credits = { first: 4, entries: [{ flow, limit: 327_680 }] };
  yield ['upstreamPacket', 'data', { tag, offset: 18, bytes }];
  yield [
    'upstreamPacket',
    'an introduction with credit',
    { tag, secret: random(12), offset: 18, credits, bytes },
  ];
  yield* typed(
    'downstreamPacket',
    {},
    {
      stream: { tag, number: 3, offset: 20, credits: 5, rewind: true, bytes },
      rewind: {},
      refusal: { tag },
    },
  );
  yield* typed(
    'fromClient',
    { channel: 1 },
    {
      join: { delivery: 'link', wantsChain: false },
      answer: { round: 70_001, lag: 3, asideLag: 2, bytes },
      repair: { round: 70_001, parts: [0, 2] },
      heard: { trial: 7, datagrams: 15, spacing: 21 },
      missed: { round: 70_001 },
      late: { notice: { from: 69_998, through: 69_999, arrival: 60_999.5 } },
    },
  );
  yield* typed(
    'toClient',
    { channel: 1 },
    {
      admit: { run: random(16), key: Buffer.alloc(32, 9), round: 70_000 },
      probe: { time: 60_000.125 },
      trial: { trial: 7, datagrams: 16, waitMs: 8 },
      waiting: { cause: 'guard', detail: 1 },
    },
  );
}

function* invitations(random) {
  const [relay, groupId, signer, secret] = [32, 32, 20, 16].map((length) => random(length));
  const invitation = { address: '192.168.1.1:7610', relay, groupId, signer, expires: 1_900_000_000, secret };
  yield ['invitation', 'one place', { invitation, seed: random(32), scheduleId: random(32) }];
  const [first, spare] = [new Identity(random(32)), new Identity(random(32))];
  const party = (name) => ({ name, key: random(32), readmitted: 0 });
  const server = (name) => ({ ...party(name), address: `${name}.example:7610` });
  const description = {
    ...{ name: 'office', serial: 1, administrator: first.publicKey, successors: [] },
    ...{ relay: server('relay'), guards: [server('guard')], clients: [party('ann')] },
    places: [{ ...party('ben'), expires: invitation.expires }],
    channels: [{ ...CHANNEL_DEFAULTS, members: ['ann', 'ben'] }],
    coverRequests: false,
  };
  const named = signGroup({ ...description, spare: appoint(description, spare.publicKey, first) }, first);
  yield ['succession', 'a place and a spare', { groupFile: named.signed }];
  yield [
    'succession',
    'the spare takes over',
    { groupFile: signGroup({ ...named, ...takeOver(named) }, spare).signed },
  ];
}

const FILES = {
  invitations: (random) => ({ cases: [...invitations(random)] }),
  primitives: (random) => ({ cases: [...primitives(random)] }),
  signatures: () => ({
    cases: signatureCases().map(({ name, key, digest, signature }) => [
      'signature',
      name,
      { key, digest, signature },
    ]),
  }),
  proofs: (random) => ({ cases: [...proofs(random)] }),
  packets: (random) => ({ cases: [...packets(random)] }),
  'epoch-masks': (random) => epochCases({ lock: 'masks' }, random),
  'epoch-tags': (random) =>
    epochCases({ lock: 'tags', quietMs: 250, pseudonyms: 2, members: ['c0', 'c1', 'c2'] }, random),
};

for (const [file, make] of Object.entries(FILES)) {
  const { common = {}, cases } = make(seededRandom(Buffer.from(file.padEnd(32))));
  const vectors = cases.map(([kind, name, given]) => ({
    kind,
    name,
    given,
    expect: KINDS[kind]({ ...common, ...given }),
  }));
  const text = JSON.stringify(toJson({ common, vectors }), undefined, 2);
  writeFileSync(join(ROOT, `docs/vectors/${file}.json`), `${text}\n`);
}
