/** What the tests of the curve layer share: malformed values, and ways to damage a proof. */
import { expect } from '@jest/globals';
import fc from 'fast-check';
import { addScalars, BASE, hashToPoint } from '../../../src/protocol/crypto/curve.js';
import { equal } from '../../../src/protocol/wire/bytes.js';

export const ORDER = 2n ** 252n + 27742317777372353535851937790883648493n;
const PRIME = 2n ** 255n - 19n;

export const toNumber = (bytes) => bytes.reduceRight((sum, byte) => sum * 256n + BigInt(byte), 0n);
export const toBytes = (value, length = 32) =>
  Uint8Array.from({ length }, (_, i) => Number((BigInt(value) >> BigInt(8 * i)) & 255n));

export const ZERO = toBytes(0);
export const pointFrom = (random) => hashToPoint(random(32));

export const NOT_POINTS = [
  toBytes(PRIME), // zero, not reduced
  toBytes(PRIME - toNumber(BASE)), // the negative twin of an encoding
  toBytes(toNumber(BASE) + 2n ** 255n), // the unused top bit
  toBytes(2), // on no curve point
  BASE.subarray(0, 31),
  Uint8Array.of(...BASE, 0),
  new Uint8Array(0),
];
export const NOT_KEYS = [ZERO, ...NOT_POINTS];

export const fieldOf = (proof, index) => proof.slice(32 * index, 32 * index + 32);

export function withField(proof, index, change) {
  const changed = new Uint8Array(proof);
  changed.set(change(fieldOf(proof, index)), 32 * index);
  return changed;
}

export const plusOne = (scalar) => addScalars(scalar, toBytes(1));
/** The same number modulo the order, in other bytes. */
export const unreduced = (scalar) => toBytes(toNumber(scalar) + ORDER);

export function expectDamageRefused(proof, verify) {
  expect(verify(proof)).toBe(true);
  const place = fc.nat(proof.length - 1);
  const damaged = fc.oneof(
    fc
      .tuple(place, fc.nat(7))
      .map(([at, bit]) => proof.map((byte, i) => (i === at ? byte ^ (1 << bit) : byte))),
    place.map((length) => proof.subarray(0, length)),
    fc.uint8Array({ minLength: 1, maxLength: 64 }).map((tail) => Uint8Array.of(...proof, ...tail)),
    fc.uint8Array({ minLength: proof.length, maxLength: proof.length }),
  );
  fc.assert(
    fc.property(damaged, (bytes) => equal(bytes, proof) || verify(bytes) === false),
    { numRuns: 200 },
  );
}
