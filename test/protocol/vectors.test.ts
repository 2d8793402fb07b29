/** Frozen values, worked out apart from this code. A change to any of them is a change of the wire protocol. */
import { createHash } from 'node:crypto';
import { describe, expect, test } from '@jest/globals';
import { transcript } from '../../src/protocol/crypto/transcript.js';
import { sumMasks } from '../../src/protocol/dcnet/lock/mask-stream.js';
import { keyOf, sumStreams, WAKE } from '../../src/protocol/dcnet/pads.js';
import { bulkHashPortably } from '../../src/protocol/crypto/bulk-hash.js';
import { hashBody, historyOf } from '../../src/protocol/dcnet/round.js';
import { sealSlot, unsealSlot, writeSlotHeader } from '../../src/protocol/dcnet/slot.js';
import { trapBytes } from '../../src/protocol/dcnet/traps.js';
import { toHex } from '../../src/protocol/wire/bytes.js';

const all = (byte, length = 32) => new Uint8Array(length).fill(byte);

describe('a transcript', () => {
  test('hashes each part behind its length, whether it is small, large or one of many', () => {
    const parts = [all(1, 0), all(2, 256), all(3, 257), ...Array(40).fill(all(4, 200))];
    const hash = createHash('sha256');
    for (const part of [
      Buffer.from('prifi/1/pads'),
      Buffer.from('é'),
      Buffer.from('0000010000000002', 'hex'),
      ...parts,
    ]) {
      const length = Buffer.alloc(4);
      length.writeUInt32BE(part.length);
      hash.update(length).update(part);
    }
    expect(toHex(transcript('pads', 'é', 2 ** 40 + 2, ...parts))).toBe(hash.digest('hex'));
  });

  test('tells apart all splittings of the same bytes', () => {
    const splittings = [['ab', 'c'], ['a', 'bc'], ['a', 'b', 'c'], ['a', 'bc', ''], ['abc']];
    expect(new Set(splittings.map((parts) => toHex(transcript('pads', ...parts)))).size).toBe(
      splittings.length,
    );
  });
});

test('a pad key', () => {
  expect(toHex(keyOf('pad', { id: all(1) }, all(2)))).toBe(
    '4e6e2278c0ec90d45bdc833be3d1ebeab78d0510e94a642197c45f00ca1cf68d',
  );
});

test.each([
  ['cell 5 of pseudonym 3', 3, 5 * 256, '5080a481f5b94bd16402abc3f0e42880'],
  ['round 25 of a wake field of three bytes', WAKE, 75, 'b32baa'],
  ['the seam between two segments of a stream', 3, 2 ** 36 - 4, '7db604e6b4805acc'],
])('the pad at %s', (_, stream, offset, pad) => {
  expect(toHex(sumStreams([all(1)], stream, offset, pad.length / 2))).toBe(pad);
});

test('the masks with two peers', () => {
  expect(toHex(sumMasks([all(1), all(2)], all(3), 34))).toBe(
    '924de7256011df77b12741493a2f56cdcf0aa2d3916cc707fa2a6c0f453cfac86645',
  );
});

test("each of the history's first 24 bytes enters a mask", () => {
  const masks = Array.from({ length: 24 }, (_, byte) =>
    sumMasks([all(1)], all(0).fill(1, byte, byte + 1), 16),
  );
  expect(new Set([...masks, sumMasks([all(1)], all(0), 16)].map(toHex)).size).toBe(25);
});

test("a body's hash is the first half of BLAKE2b-512, as in appendix A of RFC 7693", () => {
  const expected = 'ba80a53f981c4d0d6a2797b69f12f6e94c212f14685ac4b74b12bb6fdbffa2d1';
  for (const hash of [hashBody, bulkHashPortably])
    expect(toHex(hash(Buffer.from('-abc-').subarray(1, 4)))).toBe(expected);
  for (const length of [0, 128, 70_000])
    expect(toHex(hashBody(all(7, length)))).toBe(toHex(bulkHashPortably(all(7, length))));
});

test('a history', () => {
  const head = { round: 7, previous: all(3), bodyHash: transcript('round body', all(0, 6)) };
  expect(toHex(historyOf({ historyId: all(1) }, all(2, 16), head))).toBe(
    'a70db24358564ca2ae487a9b55de131606370478578be0236840bddc90b0a4eb',
  );
});

test('the traps of cells 5 to 7', () => {
  expect(trapBytes(all(1), 256, 5, 3)).toEqual([28, 92, 168]);
});

test.each(['masks', 'tags'])('a slot with %s, which opens in no other place', (lock) => {
  const slot = { pseudonym: 3, firstCell: 5, cells: 1 };
  const plaintext = Buffer.from('......hi');
  writeSlotHeader(plaintext, { kind: 'packet', backlog: 300, length: 2 });
  const content = sealSlot({ lock }, slot, all(1), plaintext);
  const [inSlot, inTags] = lock === 'masks' ? [toHex(all(1)), undefined] : ['', all(1)];
  expect(toHex(content)).toBe(`${inSlot}ed781a3a0f71d83bc8c3f14a370611f07111496c531d5c9a`);
  expect(toHex(unsealSlot(slot, content, inTags))).toBe(toHex(plaintext));
  expect(unsealSlot({ ...slot, firstCell: 6 }, content, inTags)).toBeUndefined();
  expect(unsealSlot({ ...slot, pseudonym: 2 }, content, inTags)).toBeUndefined();
});
