import { describe, expect, test } from '@jest/globals';
import { randomFrom } from '../../../harness/sim/clock.js';
import * as curve from '../../../src/protocol/crypto/curve.js';
import {
  proveKnowledge,
  proveShared,
  verifyKnowledge,
  verifyShared,
} from '../../../src/protocol/crypto/proofs.js';
import { seededRandom } from '../../../src/protocol/crypto/symmetric.js';
import { transcript } from '../../../src/protocol/crypto/transcript.js';
import { toHex } from '../../../src/protocol/wire/bytes.js';
import {
  expectDamageRefused,
  fieldOf,
  NOT_KEYS,
  plusOne,
  pointFrom,
  unreduced,
  withField,
  ZERO,
} from './curve-support.js';

const { multiply, subtract } = curve;
await curve.loadFastCurve();

const random = randomFrom('proofs');
const [context, base, peer] = [random(32), pointFrom(random), pointFrom(random)];
const secret = curve.randomScalar(random);
const [key, shared] = [multiply(secret, base), multiply(secret, peer)];

describe.each([
  {
    label: 'proof/knowledge',
    points: [base, key],
    prove: (context, secret, random) => proveKnowledge(context, base, secret, random),
    verify: verifyKnowledge,
  },
  {
    label: 'proof/shared',
    points: [base, key, peer, shared],
    prove: (context, secret, random) => proveShared(context, base, secret, peer, random).proof,
    verify: verifyShared,
  },
])('$label', ({ label, points, prove, verify }) => {
  const proof = prove(context, secret, random);
  const commitmentsIn = (proof) =>
    points
      .filter((_, i) => i % 2 === 0)
      .map((on) =>
        subtract(multiply(fieldOf(proof, 1), on), multiply(fieldOf(proof, 0), multiply(secret, on))),
      );

  test('verifies, and no damaged copy does', () => {
    expectDamageRefused(proof, (bytes) => verify(context, ...points, bytes));
  });

  test('has a challenge that covers its label, the context, every point and every commitment', () => {
    const digest = transcript(
      'proof/challenge',
      transcript(label, context, ...points),
      ...commitmentsIn(proof),
    );
    expect(toHex(fieldOf(proof, 0))).toBe(toHex(curve.hashToScalar(digest)));
  });

  test('holds in no other context, and in none that is not a digest', () => {
    expect(verify(random(32), ...points, proof)).toBe(false);
    expect(verify(new Uint8Array(0), ...points, prove(new Uint8Array(0), secret, random))).toBe(false);
  });

  test('holds for no other point, well formed or not', () => {
    points.forEach((point, i) => {
      for (const other of [curve.add(point, point), ...NOT_KEYS]) {
        expect(verify(context, ...points.with(i, other), proof)).toBe(false);
      }
    });
  });

  test('is refused for the identity, whose logarithm everyone knows', () => {
    const identities = points.map((point, i) => (i % 2 ? ZERO : point));
    expect(verify(context, ...identities, prove(context, ZERO, random))).toBe(false);
  });

  test.each([0, 1])('is refused with scalar %i changed or not reduced', (index) => {
    for (const change of [plusOne, unreduced]) {
      expect(verify(context, ...points, withField(proof, index, change))).toBe(false);
    }
  });

  test('uses no nonce under two challenges, even if the randomness repeats', () => {
    const [a, b] = [context, random(32)].map(
      (where) => commitmentsIn(prove(where, secret, randomFrom(1)))[0],
    );
    expect(toHex(a)).not.toBe(toHex(b));
  });

  test('does not take its nonce from the randomness and the statement alone', () => {
    const statement = transcript(label, context, ...points);
    const seed = transcript('proof/nonces', statement, secret, randomFrom(1)(32));
    expect(toHex(commitmentsIn(prove(context, secret, randomFrom(1)))[0])).toBe(
      toHex(multiply(curve.randomScalar(seededRandom(seed)), base)),
    );
  });
});

test('the shared value is the one that the peer computes', () => {
  const theirs = curve.randomScalar(random);
  const result = proveShared(context, base, secret, multiply(theirs, base), random);
  expect(toHex(result.shared)).toBe(toHex(multiply(theirs, key)));
});

test('a shared value made with another secret is refused', () => {
  const lie = proveShared(context, base, plusOne(secret), peer, random);
  expect(verifyShared(context, base, key, peer, lie.shared, lie.proof)).toBe(false);
});
