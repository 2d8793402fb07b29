import { describe, expect, test } from '@jest/globals';
import { chacha20 } from '@noble/ciphers/chacha.js';
import { randomFrom } from '../../../harness/sim/clock.js';
import * as curve from '../../../src/protocol/crypto/curve.js';
import { nonceOf } from '../../../src/protocol/crypto/symmetric.js';
import { transcript } from '../../../src/protocol/crypto/transcript.js';
import * as tags from '../../../src/protocol/dcnet/lock/tag-math.js';
import { toHex } from '../../../src/protocol/wire/bytes.js';
import {
  expectDamageRefused,
  fieldOf,
  NOT_KEYS,
  ORDER,
  plusOne,
  pointFrom,
  toNumber,
  unreduced,
  withField,
  ZERO,
} from '../crypto/curve-support.js';

const { add, BASE, multiply, subtract } = curve;
await curve.loadFastCurve();

const random = randomFrom('tags');
const [OWNER, OTHER, pseudonym, cell] = [0, 1, 2, 41];
const clientKeys = Array.from({ length: 4 }, () => [random(32), random(32), random(32)]);
const guardKeys = [0, 1, 2].map((guard) => clientKeys.map((keys) => keys[guard]));
const sigmas = guardKeys.map((keys) => tags.guardTags(keys, pseudonym, cell, 1));
const [base, forked] = [tags.tagBase(random(32)), tags.tagBase(random(32))];
const answer = (client, on) =>
  tags.makeTag(on, clientKeys[client], pseudonym, cell, client === OWNER, random);
const answers = clientKeys.map((_, client) => answer(client, base));
const kappas = answers.map(({ tag }) => tag);

describe('the scalar of a tag', () => {
  test.each([0, 7, 2 ** 24 - 1, 2 ** 24, 2 ** 40 + 3])('for cell %i is the documented one', (at) => {
    const [pairKey] = clientKeys[0];
    const nonce = nonceOf(0, pseudonym, Math.floor(at / 2 ** 24));
    const block = chacha20(
      transcript('tag/stream', pairKey),
      nonce,
      new Uint8Array(48),
      undefined,
      at % 2 ** 24,
    );
    expect(toNumber(tags.tagScalar(pairKey, pseudonym, at))).toBe(toNumber(block) % ORDER);
  });

  test.each([0, 2 ** 24 - 2, 2 ** 32 - 2])("cancels in a guard's batch from cell %i", (first) => {
    const keys = Array.from({ length: 40 }, () => random(32));
    const batch = tags.guardTags(keys, pseudonym, first, 5);
    expect(batch.length).toBe(5 * 32);
    for (let i = 0; i < 5; i++) {
      const scalars = keys.map((key) => tags.tagScalar(key, pseudonym, first + i));
      expect(toHex(curve.sumScalars([fieldOf(batch, i), ...scalars]))).toBe(toHex(ZERO));
    }
  });
});

describe('the tags of a slot', () => {
  test("open to the owner's key, and to nobody else's", () => {
    const opened = toHex(tags.openTags(base, sigmas, kappas));
    expect(answers.map(({ gamma }) => toHex(gamma) === opened)).toEqual([true, false, false, false]);
  });

  test('give no key, on either history, once any one client has seen another (R11)', () => {
    for (const client of clientKeys.keys()) {
      const split = answers.with(client, answer(client, forked));
      for (const on of [base, forked]) {
        const opened = tags.openTags(
          on,
          sigmas,
          split.map(({ tag }) => tag),
        );
        expect(toHex(opened)).not.toBe(toHex(split[OWNER].gamma));
      }
    }
  });

  test('stand on a hashed point, not on a known multiple of the generator (R12)', () => {
    const history = random(32);
    expect(toHex(tags.tagBase(history))).toBe(toHex(curve.hashToPoint(transcript('tag/base', history))));
  });

  test('take the same randomness from the owner as from the others (R10)', () => {
    const [mine, theirs] = [true, false].map((owner) => {
      const seeded = randomFrom(1);
      const { gamma } = tags.makeTag(base, clientKeys[0], pseudonym, cell, owner, seeded);
      return toHex(gamma) + toHex(seeded(8));
    });
    expect(mine).toBe(theirs);
  });

  test('do not open with a malformed base, tag or sigma', () => {
    for (const bytes of NOT_KEYS) {
      expect(tags.openTags(base, sigmas, kappas.with(2, bytes))).toBeUndefined();
      expect(tags.openTags(bytes, sigmas, kappas)).toBeUndefined();
    }
    for (const bytes of [unreduced(sigmas[1]), sigmas[1].subarray(1)]) {
      expect(tags.openTags(base, sigmas.with(1, bytes), kappas)).toBeUndefined();
    }
  });
});

test("a guard's commitments match its own sigma and no other", () => {
  const commitments = tags.tagCommitments(guardKeys[0], pseudonym, cell);
  expect(tags.sigmaMatches(sigmas[0], commitments)).toBe(true);
  for (const sigma of [plusOne(sigmas[0]), unreduced(sigmas[0]), sigmas[0].subarray(1)]) {
    expect(tags.sigmaMatches(sigma, commitments)).toBe(false);
  }
  for (const bytes of [BASE, ...NOT_KEYS]) {
    expect(tags.sigmaMatches(sigmas[0], [...commitments, bytes])).toBe(false);
  }
});

describe('the proof of a tag', () => {
  const [context, finalBase] = [random(32), pointFrom(random)];
  const secrets = clientKeys.map(() => curve.randomScalar(random));
  const claimOf = (client) => ({
    finalBase,
    pseudonymKey: multiply(secrets[OWNER], finalBase),
    base,
    tag: kappas[client],
    commitments: tags.tagCommitments(clientKeys[client], pseudonym, cell),
  });
  const witnessOf = (client) => ({
    pairKeys: clientKeys[client],
    pseudonym,
    cell,
    pseudonymSecret: secrets[client],
    mine: client === OWNER,
  });
  const provable = (claim, witness, where = context) =>
    tags.verifyTag(where, claim, tags.proveTag(where, claim, witness, random));

  describe.each([
    ['the owner', OWNER],
    ['another client', OTHER],
  ])('by %s', (_, client) => {
    const claim = claimOf(client);
    const proof = tags.proveTag(context, claim, witnessOf(client), random);

    test('verifies, and no damaged copy does', () => {
      expect(proof.length).toBe(tags.TAG_PROOF_BYTES);
      expectDamageRefused(proof, (bytes) => tags.verifyTag(context, claim, bytes));
    });

    test.each([0, 1, 2, 3])('is refused with scalar %i changed or not reduced', (index) => {
      for (const change of [plusOne, unreduced]) {
        expect(tags.verifyTag(context, claim, withField(proof, index, change))).toBe(false);
      }
    });

    test('has no field that stays the same and so marks the simulated side', () => {
      const again = tags.proveTag(context, claim, witnessOf(client), random);
      const fields = [proof, again].flatMap((bytes) => [0, 1, 2, 3].map((i) => toHex(fieldOf(bytes, i))));
      expect(new Set(fields).size).toBe(8);
    });

    test('holds in no other context, and in none that is not a digest', () => {
      expect(tags.verifyTag(random(32), claim, proof)).toBe(false);
      expect(provable(claim, witnessOf(client), random(31))).toBe(false);
    });

    test('holds for no other claim, well formed or not', () => {
      const changes = [BASE, ...NOT_KEYS].flatMap((bytes) => [
        ...['finalBase', 'pseudonymKey', 'base', 'tag'].map((name) => ({ [name]: bytes })),
        { commitments: claim.commitments.with(1, bytes) },
      ]);
      for (const change of [...changes, { commitments: claim.commitments.toReversed() }]) {
        expect(tags.verifyTag(context, { ...claim, ...change }, proof)).toBe(false);
      }
    });

    test('has challenges that add up to the documented hash', () => {
      const [e0, s0, e1, s1] = [0, 1, 2, 3].map((i) => fieldOf(proof, i));
      const { pseudonymKey, tag, commitments } = claim;
      const digest = transcript(
        'proof/challenge',
        transcript('tag/claim', context, finalBase, pseudonymKey, base, tag, ...commitments),
        subtract(multiply(s0, finalBase), multiply(e0, pseudonymKey)),
        subtract(multiply(s1, base), multiply(e1, tag)),
        subtract(multiply(s1, BASE), multiply(e1, curve.sum(commitments))),
      );
      expect(toHex(curve.addScalars(e0, e1))).toBe(toHex(curve.hashToScalar(digest)));
    });
  });

  test.each([true, false])('cannot be made for a wrong tag in the slot of another (mine: %s)', (mine) => {
    for (const tag of [add(kappas[OTHER], BASE), answer(OTHER, forked).tag]) {
      expect(provable({ ...claimOf(OTHER), tag }, { ...witnessOf(OTHER), mine })).toBe(false);
    }
  });

  test('cannot be made for a tag from other keys than those committed to', () => {
    const claim = { ...claimOf(OTHER), tag: kappas[2] };
    expect(provable(claim, witnessOf(2))).toBe(false);
  });

  test('cannot be made by owning the identity', () => {
    const claim = { ...claimOf(OWNER), pseudonymKey: ZERO };
    expect(provable(claim, { ...witnessOf(OWNER), pseudonymSecret: ZERO })).toBe(false);
  });
});
