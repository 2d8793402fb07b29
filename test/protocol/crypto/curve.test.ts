import { beforeAll, describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { randomFrom } from '../../../harness/sim/clock.js';
import { nobleCurve } from '../../../src/protocol/crypto/curve-noble.js';
import { loadSodiumCurve } from '../../../src/protocol/crypto/curve-sodium.js';
import * as curve from '../../../src/protocol/crypto/curve.js';
import { proveShared, verifyShared } from '../../../src/protocol/crypto/proofs.js';
import { proveShuffle, verifyShuffle } from '../../../src/protocol/crypto/shuffle-proof.js';
import { shuffle } from '../../../src/protocol/crypto/shuffle.js';
import { transcript } from '../../../src/protocol/crypto/transcript.js';
import { toHex } from '../../../src/protocol/wire/bytes.js';
import { NOT_KEYS, NOT_POINTS, ORDER, pointFrom, toBytes, toNumber, ZERO } from './curve-support.js';

const { BASE } = curve;
const proofsByLibrary = new Map();

// Loading cannot be undone, so the order of these two matters.
describe.each(['noble', 'libsodium'])('the curve on %s', (library) => {
  const random = randomFrom('curve');
  beforeAll(() => (library === 'libsodium' ? curve.loadFastCurve() : undefined));

  test('runs on that library', () => expect(curve.curveLibrary()).toBe(library));

  test('doubles the generator as RFC 9496 does', () => {
    const twice = '6a493210f7499cd17fecb510ae0cea23a110e8d5b901f8acadd3095c73a3b919';
    expect(toHex(curve.multiply(toBytes(2), BASE))).toBe(twice);
    expect(toHex(curve.add(BASE, BASE))).toBe(twice);
  });

  test('treats zero and the identity as ordinary values', () => {
    const [scalar, point] = [curve.randomScalar(random), pointFrom(random)];
    const identities = [
      curve.multiply(ZERO, BASE),
      curve.multiply(ZERO, point),
      curve.multiply(scalar, ZERO),
      curve.subtract(point, point),
      curve.sum([]),
      curve.combinePublic([scalar, curve.negateScalar(scalar), ZERO], [point, point, BASE]),
    ];
    for (const identity of identities) expect(toHex(identity)).toBe(toHex(ZERO));
  });

  test('takes as keys only canonical points other than the identity', () => {
    expect(curve.isKey(BASE)).toBe(true);
    for (const bytes of NOT_KEYS) {
      expect(curve.isKey(bytes)).toBe(false);
      for (const terms of [[bytes], [bytes, BASE], [BASE, bytes, BASE]]) {
        expect(curve.sumOfKeys(terms)).toBeUndefined();
      }
    }
  });

  test('takes as scalars only 32 bytes below the order', () => {
    for (const value of [0n, 2n ** 252n - 1n, ORDER - 1n]) expect(curve.isScalar(toBytes(value))).toBe(true);
    for (const bytes of [toBytes(ORDER), toBytes(2n ** 255n), toBytes(1, 31), toBytes(1, 33)]) {
      expect(curve.isScalar(bytes)).toBe(false);
      expect(() => curve.multiply(bytes, BASE)).toThrow('not a scalar');
    }
  });

  test('does no arithmetic on what is not a point', () => {
    for (const bytes of NOT_POINTS) {
      expect(() => curve.multiply(toBytes(3), bytes)).toThrow('not a point');
      expect(() => curve.add(BASE, bytes)).toThrow('not a point');
      expect(() => curve.subtract(bytes, BASE)).toThrow('not a point');
      expect(() => curve.combinePublic([toBytes(3)], [bytes])).toThrow('not a point');
    }
  });

  test('computes with scalars modulo the order', () => {
    const number = fc.bigInt(0n, ORDER - 1n);
    fc.assert(
      fc.property(number, number, (a, b) => {
        expect(toNumber(curve.addScalars(toBytes(a), toBytes(b)))).toBe((a + b) % ORDER);
        expect(toNumber(curve.multiplyScalars(toBytes(a), toBytes(b)))).toBe((a * b) % ORDER);
        expect(toNumber(curve.negateScalar(toBytes(a)))).toBe((ORDER - a) % ORDER);
      }),
    );
  });

  test.each([3, 260])('combines %i points as separate products would', (length) => {
    const scalars = Array.from({ length }, () => curve.randomScalar(random));
    const point = pointFrom(random);
    expect(toHex(curve.combinePublic(scalars, new Array(length).fill(point)))).toBe(
      toHex(curve.multiply(curve.sumScalars(scalars), point)),
    );
  });

  test('draws again in place of a scalar of zero', () => {
    const draws = [toBytes(ORDER, 64), toBytes(5, 64)];
    expect(toNumber(curve.randomScalar(() => draws.shift()))).toBe(5n);
  });

  test('hashes to points and scalars from 512 bits', () => {
    const digest = random(32);
    const wide = (label) => Uint8Array.of(...transcript(label, digest, 0), ...transcript(label, digest, 1));
    expect(toNumber(curve.hashToScalar(digest))).toBe(toNumber(wide('curve/scalar')) % ORDER);
    expect(toHex(curve.hashToPoint(digest))).toBe(toHex(nobleCurve.derivePoint(wide('curve/point'))));
  });

  test('makes proofs that verify, and that take no other memory along to another thread', () => {
    const seeded = randomFrom('both libraries');
    const [context, peer, secret] = [seeded(32), pointFrom(seeded), curve.randomScalar(seeded)];
    const { shared, proof } = proveShared(context, BASE, secret, peer, seeded);
    expect(verifyShared(context, BASE, curve.multiply(secret, BASE), peer, shared, proof)).toBe(true);
    const input = { base: BASE, keys: [peer, shared, pointFrom(seeded)] };
    const step = shuffle(input, seeded);
    const shuffled = proveShuffle(context, input, step.output, step.secret, seeded);
    expect(verifyShuffle(context, input, step.output, shuffled)).toBe(true);
    for (const bytes of [secret, shared, proof, shuffled]) expect(bytes.buffer.byteLength).toBe(bytes.length);
    proofsByLibrary.set(library, toHex(proof) + toHex(shuffled));
  });
});

test('both libraries make the same proofs from the same seed', () => {
  expect(proofsByLibrary.size).toBe(2);
  expect(proofsByLibrary.get('libsodium')).toBe(proofsByLibrary.get('noble'));
});

test('both libraries give the same answers, to points and to junk', async () => {
  const sodiumCurve = await loadSodiumCurve();
  const wide = fc.uint8Array({ minLength: 64, maxLength: 64 });
  const scalar = fc.bigInt(0n, ORDER - 1n).map((value) => toBytes(value));
  const point = fc.oneof(wide.map(nobleCurve.derivePoint), fc.uint8Array({ minLength: 32, maxLength: 32 }));
  fc.assert(
    fc.property(wide, scalar, point, point, (w, s, p, q) => {
      const [ours, theirs] = [sodiumCurve, nobleCurve].map((backend) => [
        backend.isPoint(p),
        ...[
          backend.multiply(s, p),
          backend.multiplyBase(s),
          backend.sum([p, q]),
          backend.subtract(p, q),
          backend.derivePoint(w),
          backend.reduce(w),
        ].map((bytes) => bytes && toHex(bytes)),
      ]);
      expect(ours).toEqual(theirs);
    }),
  );
});
