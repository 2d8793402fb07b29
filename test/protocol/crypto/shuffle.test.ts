import { describe, expect, test } from '@jest/globals';
import { randomFrom } from '../../../harness/sim/clock.js';
import * as curve from '../../../src/protocol/crypto/curve.js';
import { eraseSecrets } from '../../../src/protocol/crypto/secrets.js';
import {
  proveShuffle,
  shuffleProofBytes,
  verifyShuffle,
} from '../../../src/protocol/crypto/shuffle-proof.js';
import { shuffle } from '../../../src/protocol/crypto/shuffle.js';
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

const { add, BASE, multiply, subtract } = curve;
await curve.loadFastCurve();

const random = randomFrom('shuffle');
const context = random(32);
const mixOf = (length) => ({
  base: pointFrom(random),
  keys: Array.from({ length }, () => pointFrom(random)),
});
const twice = (point) => add(point, point);

describe('a shuffle', () => {
  test.each([1, 2, 17])('of %i keys by three guards is proved, and each owner finds its key', (length) => {
    const secrets = Array.from({ length }, () => curve.randomScalar(random));
    let mix = { base: BASE, keys: secrets.map((secret) => multiply(secret, BASE)) };
    for (let guard = 0; guard < 3; guard++) {
      const { output, secret } = shuffle(mix, random);
      const proof = proveShuffle(context, mix, output, structuredClone(secret), random);
      expect(proof.length).toBe(shuffleProofBytes(length));
      expect(verifyShuffle(context, mix, output, proof)).toBe(true);
      expect(output.keys.map(toHex)).not.toContain(toHex(mix.keys[0]));
      mix = output;
    }
    expect(mix.keys.map(toHex).sort()).toEqual(secrets.map((own) => toHex(multiply(own, mix.base))).sort());
  });

  test('gives every order about equally often', () => {
    const [input, seeded, counts] = [mixOf(3), randomFrom('orders'), new Map()];
    for (let i = 0; i < 600; i++) {
      const order = shuffle(input, seeded).secret.permutation.join();
      counts.set(order, (counts.get(order) ?? 0) + 1);
    }
    expect(counts.size).toBe(6);
    for (const count of counts.values()) expect(Math.abs(count - 100)).toBeLessThan(35);
  });

  test('leaves nothing of an erased secret', () => {
    const { secret } = shuffle(mixOf(4), random);
    eraseSecrets({ shuffleSecret: secret });
    expect([...secret.scalar, ...secret.permutation].filter(Boolean)).toEqual([]);
  });
});

describe('a proof of shuffle', () => {
  const n = 4;
  const input = mixOf(n);
  const { output, secret } = shuffle(input, random);
  const proof = proveShuffle(context, input, output, secret, random);
  const accepts = (bytes) => verifyShuffle(context, input, output, bytes);
  const each = (name) => Array.from({ length: n }, (_, i) => `${name}${i}`);
  const points = [...each('C'), ...each('link'), ...each('tHat'), 't1', 't2', 't3', 't4a', 't4b'];
  const scalars = [...each('sHat'), ...each('sPrime'), 's1', 's2', 's3', 's4'];
  const indexOf = (name) => [...points, ...scalars].indexOf(name);
  const field = (name) => fieldOf(proof, indexOf(name));
  const [a, b, ...rest] = output.keys;
  const withKeys = (...keys) => ({ base: output.base, keys });

  test('verifies, and no damaged copy does', () => expectDamageRefused(proof, accepts));

  // With a prover that runs on the bad output, the first four fail clause 4b alone, and the last 4a alone.
  test.each([
    ['a repeated key', withKeys(a, a, ...rest)],
    ['a replaced key', withKeys(a, pointFrom(random), ...rest)],
    ['a key scaled again', withKeys(a, twice(b), ...rest)],
    ['two keys changed so that their sum stays', withKeys(add(a, BASE), subtract(b, BASE), ...rest)],
    ['a base scaled unlike the keys', { ...output, base: twice(output.base) }],
  ])('is refused for %s, whether made before or after the change', (_, bad) => {
    expect(verifyShuffle(context, input, bad, proof)).toBe(false);
    expect(verifyShuffle(context, input, bad, proveShuffle(context, input, bad, secret, random))).toBe(false);
  });

  test('is refused for a dropped or an added key', () => {
    expect(verifyShuffle(context, input, withKeys(a, ...rest), proof)).toBe(false);
    expect(verifyShuffle(context, input, withKeys(...output.keys, BASE), proof)).toBe(false);
    const fewer = { ...input, keys: input.keys.slice(1) };
    const step = shuffle(fewer, random);
    const honest = proveShuffle(context, fewer, step.output, step.secret, random);
    expect(verifyShuffle(context, input, step.output, honest)).toBe(false);
  });

  test('is refused for a malformed statement, even by a prover that hashed it', () => {
    // The prover's first pass over a list is the one that hashes it; it computes on the real keys.
    const posing = (mix, keys) => {
      const passes = [keys];
      const iterator = () => (passes.pop() ?? mix.keys).values();
      return { ...mix, keys: Object.assign([...mix.keys], { [Symbol.iterator]: iterator }) };
    };
    for (const [from, to] of [
      [input.keys, output.keys.slice(1)],
      [input.keys, [...output.keys, BASE]],
      [input.keys.with(1, NOT_KEYS[1]), output.keys],
    ]) {
      const forged = proveShuffle(context, posing(input, from), posing(output, to), secret, random);
      expect(verifyShuffle(context, { ...input, keys: from }, withKeys(...to), forged)).toBe(false);
    }
  });

  test('is refused for a scalar of zero, which satisfies every equation', () => {
    const bad = { base: ZERO, keys: output.keys.map(() => ZERO) };
    const forged = proveShuffle(context, input, bad, { ...secret, scalar: ZERO }, random);
    expect(verifyShuffle(context, input, bad, forged)).toBe(false);
  });

  test('is refused for no keys at all', () => {
    const empty = mixOf(0);
    const bytes = Uint8Array.of(...new Array(5).fill([...BASE]).flat(), ...new Uint8Array(4 * 32));
    expect(verifyShuffle(context, empty, empty, bytes)).toBe(false);
  });

  test('is refused where a base or a key is no key', () => {
    for (const bytes of NOT_KEYS) {
      const spoil = (mix) => [
        { ...mix, base: bytes },
        { ...mix, keys: mix.keys.with(1, bytes) },
      ];
      for (const bad of spoil(input)) expect(verifyShuffle(context, bad, output, proof)).toBe(false);
      for (const bad of spoil(output)) expect(verifyShuffle(context, input, bad, proof)).toBe(false);
    }
  });

  test('holds in no other context, and in none that is not a digest', () => {
    expect(verifyShuffle(random(32), input, output, proof)).toBe(false);
    const short = random(31);
    expect(verifyShuffle(short, input, output, proveShuffle(short, input, output, secret, random))).toBe(
      false,
    );
  });

  test.each(points)('is refused with its point %s changed', (name) => {
    for (const change of [twice, () => NOT_KEYS[0], () => NOT_KEYS[1]]) {
      expect(accepts(withField(proof, indexOf(name), change))).toBe(false);
    }
  });

  // The challenge does not cover responses, so each of sHat, s1, s2 and s3 is guarded by one equation alone.
  test.each(scalars)('is refused with its scalar %s changed or not reduced', (name) => {
    for (const change of [plusOne, unreduced]) {
      expect(accepts(withField(proof, indexOf(name), change))).toBe(false);
    }
  });

  describe('as the documentation derives it', () => {
    const statement = transcript(
      'shuffle/statement',
      context,
      input.base,
      ...input.keys,
      output.base,
      a,
      b,
      ...rest,
    );
    const e = curve.hashToScalar(transcript('proof/challenge', statement, ...points.map(field)));
    const seed = transcript('shuffle/permutation', statement, ...each('C').map(field));
    const u = input.keys.map((_, j) => curve.hashToScalar(transcript('shuffle/weight', seed, j)));

    test('has a challenge that covers the whole statement and every commitment', () => {
      expect(toHex(multiply(field('s4'), input.base))).toBe(
        toHex(add(field('t4a'), multiply(e, output.base))),
      );
    });

    test('has weights that cover the whole statement and the commitment to the permutation', () => {
      const left = curve.combine(each('sPrime').map(field), output.keys);
      expect(toHex(subtract(left, multiply(field('s4'), curve.combine(u, input.keys))))).toBe(
        toHex(field('t4b')),
      );
    });

    test('commits on generators that are hashed, one for each place', () => {
      const Hs = u.map((_, i) => curve.hashToPoint(transcript('shuffle/generator', i + 1)));
      const blinding = subtract(curve.sum(each('C').map(field)), curve.sum(Hs));
      expect(toHex(multiply(field('s1'), BASE))).toBe(toHex(add(field('t1'), multiply(e, blinding))));
    });
  });

  // A proof with a repeated nonce verifies like any other, and gives away the permutation or a part of it.
  test('uses no nonce twice, within one proof or across two', () => {
    const generator = (i) => curve.hashToPoint(transcript('shuffle/generator', i));
    const statement = transcript(
      'shuffle/statement',
      context,
      input.base,
      ...input.keys,
      output.base,
      ...output.keys,
    );
    const order = [...secret.permutation];
    const Hs = order.map((_, i) => generator(i + 1));

    /** Each nonce times the standard base, as somebody who knows the shuffle's secret works it out. */
    function noncesIn(bytes) {
      const one = (name) => fieldOf(bytes, indexOf(name));
      const [C, links, tHat, sPrime] = ['C', 'link', 'tHat', 'sPrime'].map((name) => each(name).map(one));
      const minusE = curve.negateScalar(
        curve.hashToScalar(transcript('proof/challenge', statement, ...points.map(one))),
      );
      const seed = transcript('shuffle/permutation', statement, ...C);
      const uPrime = order.map((j) => curve.hashToScalar(transcript('shuffle/weight', seed, j)));
      const chain = [generator(0), ...links];
      const behind = (response, value) => curve.addScalars(response, curve.multiplyScalars(minusE, value));
      const wPrime = sPrime.map((response, i) => behind(response, uPrime[i]));
      const w4 = behind(one('s4'), secret.scalar);
      expect(toHex(multiply(w4, input.base))).toBe(toHex(one('t4a')));
      return [
        ...order.map((j, i) => subtract(C[j], Hs[i])),
        ...links.map((link, i) => subtract(link, multiply(uPrime[i], chain[i]))),
        ...tHat.map((t, i) => subtract(t, multiply(wPrime[i], chain[i]))),
        ...[...wPrime, w4].map((w) => multiply(w, BASE)),
        one('t1'),
        one('t2'),
        subtract(one('t3'), curve.combine(wPrime, Hs)),
      ].map(toHex);
    }

    const nonces = [proof, proveShuffle(context, input, output, secret, random)].flatMap(noncesIn);
    expect(new Set(nonces).size).toBe(2 * (4 * n + 4));
  });
});
