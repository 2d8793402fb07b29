import { describe, expect, test } from '@jest/globals';
import { checkEvidence } from '../../src/protocol/blame/evidence.js';
import { Datagram } from '../../src/protocol/dcnet/datagram.js';
import { Spans } from '../../src/protocol/dcnet/pads.js';
import { openRecord, RecordPlaintext, sealRecord } from '../../src/protocol/dcnet/record.js';
import { RoundBody, SignedRound } from '../../src/protocol/dcnet/round.js';
import { Accusation, readSlot, unsealSlot, writeSlotHeader } from '../../src/protocol/dcnet/slot.js';
import { runJob } from '../../src/protocol/host/jobs.js';
import { equal, toHex } from '../../src/protocol/wire/bytes.js';
import { decode, encode } from '../../src/protocol/wire/codec.js';
import { ProtocolError } from '../../src/protocol/wire/errors.js';
import { capture, dice, fieldsOf, mutateBytes, spoil, UNIONS } from '../sim/mutations.js';

const MUTATIONS = 120;
const runs = [capture('masks'), capture('tags')];
/** Whether a run has a late client depends on its timing, so this one message is made here. */
const late = { type: 'late', channel: 0, notice: { from: 3, through: 5, arrival: 990.5 } };
/** Nor has a run any invitations. */
const [key, signature] = [new Uint8Array(32), new Uint8Array(64)];
const binding = { place: key, key, byInvitation: signature, byMember: signature };
const made = [
  ['FromClient', late],
  ['ToGuard', { type: 'bind', binding }],
  ['FromGuard', { type: 'unbound', key }],
].map(([union, message]) => ({ union, type: message.type, bytes: encode(UNIONS[union], message) }));
const messages = [
  ...new Map(
    [...made, ...runs.flatMap((run) => run.messages)].map((each) => [`${each.union} ${each.type}`, each]),
  ).values(),
];
const sampleOf = (union, type) =>
  decode(UNIONS[union], messages.find((each) => each.union === union && each.type === type).bytes);

/** Feeds `read` every prefix and seeded mutations of a sample, and returns the inputs that it accepted. */
function accepted(read, sample, seed) {
  const draw = dice(seed);
  const prefixes = Array.from(sample, (_, length) => sample.subarray(0, length));
  const mutations = Array.from({ length: MUTATIONS }, () => mutateBytes(sample, draw));
  read(sample);
  // Most of the time would otherwise go into stack traces that nobody reads.
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  try {
    return [...prefixes, ...mutations].filter((input) => {
      try {
        read(input);
        return !equal(input, sample);
      } catch (error) {
        if (error instanceof ProtocolError) return false;
        throw new Error(`${error} for ${toHex(input)}`, { cause: error });
      }
    });
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
}

/** What a format accepts has one encoding, so no two byte strings pass for one signed value. */
function expectStrict(codec, sample, seed) {
  const inputs = accepted((input) => decode(codec, input), sample, seed);
  expect(inputs.filter((input) => !equal(encode(codec, decode(codec, input)), input)).map(toHex)).toEqual([]);
}

describe('only a ProtocolError comes out of', () => {
  test.each(Object.keys(UNIONS))('%s, for each of its types', (union) => {
    const samples = messages.filter((each) => each.union === union);
    const isType = (tag) => {
      try {
        return Boolean(decode(UNIONS[union], Uint8Array.of(tag)));
      } catch (error) {
        return error.detail !== 'unknown message type';
      }
    };
    const tags = Array.from({ length: 256 }, (_, tag) => tag).filter(isType);
    expect(samples.map(({ bytes }) => bytes[0]).sort((a, b) => a - b)).toEqual(tags);
    for (const { type, bytes } of samples) expectStrict(UNIONS[union], bytes, type);
  });

  const { signed } = sampleOf('ToClient', 'round');
  const [real] = decode(Spans, sampleOf('FromGuard', 'pads').batch.spans);
  const span = { ...real, pads: real.pads.subarray(0, 256), sigmas: real.sigmas.subarray(0, 32) };
  const record = { echo: { firstCell: 7, wire: new Uint8Array(40) }, packet: Uint8Array.of(1, 2, 3) };
  const body = {
    opening: {
      schedule: new Uint8Array(32),
      group: new Uint8Array(32),
      epoch: 1,
      restart: false,
      marks: ['new', 'absent', 'continuing'],
    },
    cutoff: 1000.25,
    release: 1012.5,
    lateness: { from: 3, through: 5, arrival: 990 },
    grants: [{ pseudonym: 1, cells: 2 }],
    records: [{ pseudonym: 0, sealed: new Uint8Array(20) }],
    destinations: [{ host: 'bücher.test', port: 443 }],
  };

  test.each([
    ['a signed round', SignedRound, signed],
    ["a real round's body", RoundBody, decode(SignedRound, signed).body],
    ['a body with every part', RoundBody, encode(RoundBody, body)],
    ['a datagram', Datagram, runs[0].datagrams[0]],
    ['spans of pads', Spans, [span, { ...span, stream: 1 }]],
    ["a record's plaintext", RecordPlaintext, record],
    ['an accusation', Accusation, { cell: 9, bit: 3, proof: new Uint8Array(64) }],
  ])('%s', (name, codec, sample) => {
    expectStrict(codec, ArrayBuffer.isView(sample) ? sample : encode(codec, sample), name);
  });

  test('a sealed record, which no change survives', () => {
    const key = new Uint8Array(32).fill(1);
    expect(accepted((input) => openRecord(key, 5, input), sealRecord(key, 5, record), 'record')).toEqual([]);
  });

  test('a slot, whose packet never reaches past its end', () => {
    const plaintext = new Uint8Array(80);
    writeSlotHeader(plaintext, { kind: 'packet', backlog: 1000, length: 60 });
    const slots = accepted(readSlot, plaintext, 'slot').map(readSlot);
    expect(slots.length).toBeGreaterThan(0);
    expect(slots.filter(({ length, payload }) => payload.length !== length)).toEqual([]);
    const slot = { pseudonym: 0, firstCell: 0, cells: 1 };
    expect(unsealSlot(slot, new Uint8Array(127))).toBeUndefined();
  });

  test.each([0, 1])('evidence %i, which no change survives', (run) => {
    expect(accepted(checkEvidence, runs[run].evidence, `evidence ${run}`).map(toHex)).toEqual([]);
  });
});

/** The parts of each job's input that a peer chose. */
const FROM_PEERS = {
  checkTicket: ['ticket'],
  takeTurn: ['input'],
  checkMix: ['mix'],
  checkStep: ['step'],
  acceptAsGuard: ['schedule', 'chain'],
  acceptAsClient: ['schedule', 'signatures', 'chain'],
  checkWarrant: ['warrant'],
  isSound: ['statement'],
  revealAgainst: ['against'],
  findLie: ['reveal'],
};

test.each(Object.entries(FROM_PEERS))('the job %s refuses spoilt input, and never throws', (name, parts) => {
  const samples = runs.flatMap(({ jobs }) => jobs.filter((job) => job.name === name));
  const draw = dice(name);
  const outcomes = Array.from({ length: 30 }, (_, i) => {
    const job = structuredClone(samples[i % samples.length]);
    const theirs = Object.fromEntries(parts.map((part) => [part, job.input[part]]));
    const fields = fieldsOf(theirs, (_, field) => typeof field === 'number' || field?.length > 0);
    const [holder, field] = fields[draw(fields.length)];
    const [old, spoilt] = [holder[field], spoil(holder[field], draw)];
    // The decoder has already held numbers to their range, and keys and proofs to their length.
    const decodable =
      typeof old === 'number'
        ? spoilt >= 0 && spoilt <= 0xffff
        : Array.isArray(old) || spoilt?.length === old.length;
    if (decodable) holder[field] = spoilt;
    return runJob({ ...job, input: { ...job.input, ...theirs } });
  });
  expect(outcomes.some((outcome) => 'fault' in outcome || outcome.output === false)).toBe(true);
});
