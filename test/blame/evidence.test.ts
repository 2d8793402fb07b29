import { readFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { viewOf } from '../../harness/inside.js';
import { unarmour } from '../../src/config/parse/armour.js';
import { checkEvidence, makeEquivocation, makeVerdict } from '../../src/protocol/blame/evidence.js';
import { revealAgainst } from '../../src/protocol/blame/statement.js';
import { BASE } from '../../src/protocol/crypto/curve.js';
import { guardTags } from '../../src/protocol/dcnet/lock/tag-math.js';
import { batchDigest, keyOf, Spans, sumStreams } from '../../src/protocol/dcnet/pads.js';
import { historyOf } from '../../src/protocol/dcnet/round.js';
import { epochOf } from '../../src/protocol/setup/schedule.js';
import { encode } from '../../src/protocol/wire/codec.js';
import { falseAt, refusalOf, statementBy } from './court.js';
import { scene } from './scene.js';

const { network, relay, guards, user, bystander } = scene('tags');
network.start();
const [guard] = guards;
const { epoch } = viewOf(user);
const { group } = network;
const position = { stream: 1, index: 2, bit: 0 };

const verdict = (finding, { signer = relay, about = epoch, channel = 0 } = {}) =>
  makeVerdict(group, channel, about, finding, signer.identity);
const silence = { type: 'silence', party: viewOf(user).party, owed: 'statement' };
const truth = statementBy(user, { position });
const falsehood = statementBy(user, { position }, falseAt(0));
const malformed = (node, change, about = 'bit') => ({
  type: 'unsound',
  signed: statementBy(node, { position, about }, (statement) => ({ ...statement, ...change })),
});
const opened = (node, against) => revealAgainst({ ...viewOf(node), against }, node.random);
const reveal = opened(guard, falsehood);

/** The guard's true pads and sigmas for four cells of a stream. */
function batch({ signer = guard, stream = 1, first = 0 } = {}) {
  const keys = (purpose) =>
    viewOf(guard)
      .pairSecrets.slice(2)
      .map((shared) => keyOf(purpose, epoch, shared));
  const pads = sumStreams(keys('pad'), stream, first * 128, 4 * 128);
  const spans = encode(Spans, [{ stream, first, pads, sigmas: guardTags(keys('tag'), stream, first, 4) }]);
  return { spans, signature: signer.identity.sign(batchDigest(epoch, spans)) };
}
const byBatch = (signed, options) => verdict({ type: 'batch', signed, batch: batch(options) });
const guardTruth = statementBy(guard, { position });
const guardLie = statementBy(guard, { position }, falseAt(0));
const tagTruth = statementBy(guard, { position, about: 'tag' });
const tagLie = statementBy(guard, { position, about: 'tag' }, (s) => ({
  ...s,
  values: s.values.with(0, BASE),
}));

const run = new Uint8Array(16);
function head(round, body, { previous = new Uint8Array(32), signer = relay } = {}) {
  const unsigned = { round, previous, bodyHash: new Uint8Array(32).fill(body) };
  return { ...unsigned, signature: signer.identity.sign(historyOf(epoch.scope, run, unsigned)) };
}
const fork = (first, second) => makeEquivocation(group, 0, run, first, second);

const VALID = [
  ['silence', 'client-1', 'word', verdict(silence)],
  ['a wrong answer', 'client-1', 'word', verdict({ type: 'answer', signed: truth })],
  ['an unsound statement', 'client-1', 'proof', verdict(malformed(user, { values: [] }))],
  ['a false pad', 'guard-1', 'proof', byBatch(guardLie)],
  ['a false sigma', 'guard-1', 'proof', byBatch(tagLie)],
  ['a pair secret', 'client-1', 'proof', verdict({ type: 'pair', signed: falsehood, reveal })],
  ['two histories for a round', 'relay', 'proof', fork(head(5, 1), head(5, 2))],
  ['a round that follows another history', 'relay', 'proof', fork(head(5, 1), head(6, 2))],
];

test.each(VALID)('evidence of %s convicts %s, by %s', (_, accused, basis, evidence) => {
  expect(checkEvidence(evidence)).toMatchObject({ accused, basis, serial: group.serial });
});

test.each([
  ['a bit that is no bit', user, { values: [Uint8Array.of(2), Uint8Array.of(0)] }],
  ['a bit of two bytes', user, { values: [Uint8Array.of(0, 0), Uint8Array.of(0)] }],
  ['a stream that does not exist', user, { position: { ...position, stream: 3 } }],
  ['a claim beside a bit', user, { claim: { history: BASE, tag: BASE, proof: new Uint8Array(128) } }],
  ["a guard's mask", guard, { mask: { history: BASE, bit: 0 } }],
  ['a tag with no proof', user, {}, 'tag'],
  ['a tag in the wake field', guard, { position: { ...position, stream: 0xffff } }, 'tag'],
  ['a short commitment', guard, { values: [BASE, BASE, BASE.subarray(1)] }, 'tag'],
])('a statement with %s is unsound', (_, node, change, about = 'bit') => {
  expect(checkEvidence(verdict(malformed(node, change, about))).accused).toBe(node.name);
});

const GROUNDLESS = 'the verdict does not follow from its evidence';
const withSchedule = (change) => ({
  about: epochOf(epoch.scope, { ...epoch.schedule, ...change }, epoch.members),
});
const { tickets } = epoch.schedule;
const follower = head(6, 2, { previous: historyOf(epoch.scope, run, head(5, 1)) });
const clientBatches = [truth, falsehood].map((signed) => byBatch(signed, { signer: user }));

describe('evidence is refused for', () => {
  test.each([
    ['a later version', /needs a newer PriFi/, Uint8Array.from(verdict(silence)).with(0, 4)],
    [
      'equivocation under the first version',
      /not signed/,
      Uint8Array.from(fork(head(5, 1), head(5, 2))).with(0, 1),
    ],
    ['a channel that the group lacks', /names no channel/, verdict(silence, { channel: 1 })],
    ['a verdict by anyone but the relay', /not signed by the relay/, verdict(silence, { signer: guard })],
    ['a schedule that lacks a guard', /lacks a guard/, verdict(silence, withSchedule({ guardKeys: [] }))],
    ['an epoch of one', /two or more/, verdict(silence, { about: { ...epoch, members: [0] } })],
    ['a party outside the epoch', /no such party/, verdict({ ...silence, party: 5 })],
    [
      'a party outside the group',
      /not in the group/,
      verdict(
        { ...silence, party: 2 },
        withSchedule({ tickets: tickets.with(0, { ...tickets[0], identity: BASE }) }),
      ),
    ],
    [
      "a statement in an honest party's name",
      /not signed by its party/,
      verdict(malformed(bystander, { values: [], party: viewOf(user).party })),
    ],
    [
      'a statement from another epoch',
      /not signed by its party/,
      verdict({ type: 'answer', signed: truth }, { about: epochOf(epoch.scope, epoch.schedule, [0, 1]) }),
    ],
    ['a sound statement called unsound', GROUNDLESS, verdict({ type: 'unsound', signed: truth })],
    ['a true pad', GROUNDLESS, byBatch(guardTruth)],
    ['a true sigma', GROUNDLESS, byBatch(tagTruth)],
    ['a batch that the guard did not sign', GROUNDLESS, byBatch(guardLie, { signer: relay })],
    ['a batch of another stream', GROUNDLESS, byBatch(tagTruth, { stream: 0 })],
    ['a batch of later cells', GROUNDLESS, byBatch(tagTruth, { first: 3 })],
    [
      'a batch of earlier cells',
      GROUNDLESS,
      byBatch(statementBy(guard, { position: { ...position, index: 4 }, about: 'tag' })),
    ],
    ["a client's batch", GROUNDLESS, clientBatches[0]],
    ["a client's batch of the other parity", GROUNDLESS, clientBatches[1]],
    ['the honest end of an opened pair', GROUNDLESS, verdict({ type: 'pair', signed: guardTruth, reveal })],
    [
      "another pair's secret",
      GROUNDLESS,
      verdict({
        type: 'pair',
        signed: statementBy(bystander, { position, mask: undefined, about: 'tag' }),
        reveal,
      }),
    ],
    [
      'a made-up secret',
      /lacks its proof/,
      verdict({ type: 'pair', signed: tagTruth, reveal: { ...reveal, shared: BASE } }),
    ],
    ['a first history that is forged', /not signed/, fork(head(5, 1, { signer: guard }), head(5, 2))],
    ['a second history that is forged', /not signed/, fork(head(5, 1), head(5, 2, { signer: guard }))],
    ['one history twice', /do not conflict/, fork(head(5, 1), head(5, 1))],
    ['two rounds of one chain', /do not conflict/, fork(head(5, 1), follower)],
    ['two rounds far apart', /do not conflict/, fork(head(5, 1), head(7, 2))],
  ])('%s', (_, refusal, evidence) => {
    expect(refusalOf(() => checkEvidence(evidence))).toMatch(refusal);
  });
});

describe.each([
  ['v1/evidence/word', 'client-3', 'word'],
  ['v1/evidence/proof', 'client-3', 'proof'],
  ['v1/evidence/equivocation', 'relay', 'proof'],
  ['v2/word', 'c1', 'word'],
  ['v2/proof', 'c1', 'proof'],
])('the stored file %s.prifi-evidence', (name, accused, basis) => {
  const file = new URL(`../fixtures/${name}.prifi-evidence`, import.meta.url);
  const read = () => Uint8Array.from(unarmour('EVIDENCE', readFileSync(file, 'utf8'), name));
  const accepts = (evidence) => refusalOf(() => checkEvidence(evidence)) === 'accepted';

  test('still opens', () => {
    expect(checkEvidence(read())).toMatchObject({ accused, basis });
  });

  test('is refused with any one byte changed, cut anywhere, or with a byte added', () => {
    const bytes = read();
    const places = [...bytes.keys()];
    expect(places.filter((i) => accepts(bytes.with(i, bytes[i] ^ (1 << (i % 8)))))).toEqual([]);
    expect(places.filter((i) => accepts(bytes.subarray(0, i)))).toEqual([]);
    expect(accepts(Uint8Array.of(...bytes, 0))).toBe(false);
  });
});
