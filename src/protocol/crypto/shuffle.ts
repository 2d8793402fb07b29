/**
 * Protocol 1, step 4. One guard's step of the shuffle: the base and every key are multiplied by one secret
 * scalar, and the keys change places. A key's owner finds it again as its own secret times the new base; nobody
 * else can.
 */
import { randomBelow, type Random } from '../host/host.js';
import { at } from '../wire/bytes.js';
import { multiply, randomScalar, type Point } from './curve.js';
import { asSecret, type Secret } from './secrets.js';

export interface Mix {
  readonly base: Point;
  readonly keys: readonly Point[];
}

/** Used on one input only. Shuffling two inputs with it would show where the keys common to both went (R4). */
export interface ShuffleSecret {
  readonly scalar: Secret;
  /** Output `i` comes from input `permutation[i]`. */
  readonly permutation: Secret<Uint32Array>;
}

function randomPermutation(length: number, random: Random): Uint32Array {
  const permutation = new Uint32Array(length);
  for (let i = 1; i < length; i++) {
    const place = randomBelow(random, i + 1);
    permutation[i] = at(permutation, place);
    permutation[place] = i;
  }
  return permutation;
}

export function shuffle(input: Mix, random: Random): { output: Mix; secret: ShuffleSecret } {
  const scalar = asSecret(randomScalar(random));
  const permutation = asSecret(randomPermutation(input.keys.length, random));
  // Multiply first and permute afterwards. The arithmetic is not constant-time, so multiplying in the output's
  // order could leak the permutation through timing.
  const scaled = input.keys.map((key) => multiply(scalar, key));
  const keys = Array.from(permutation, (source) => at(scaled, source));
  return { output: { base: multiply(scalar, input.base), keys }, secret: { scalar, permutation } };
}
