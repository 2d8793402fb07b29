/**
 * Proofs that one secret is the logarithm of some points: Schnorr's for one, Chaum and Pedersen's for two. The
 * challenge covers a label, the caller's context and every point of the statement, so a proof holds for
 * nothing else. A verifier answers false to any bytes that are not a proof, and never throws.
 */
import type { Random } from '../host/host.js';
import { concat, copy, equal, erase } from '../wire/bytes.js';
import {
  addScalars,
  combinePublic,
  hashToScalar,
  isKey,
  isScalar,
  multiply,
  multiplyScalars,
  negateScalar,
  randomScalar,
  SCALAR_BYTES,
  type Point,
  type Scalar,
} from './curve.js';
import { seededRandom } from './symmetric.js';
import { transcript } from './transcript.js';

const CONTEXT_BYTES = 32;

/** The claim that `image` is the secret times `base`. */
export type Relation = readonly [base: Point, image: Point];

export const isContext = (context: Uint8Array): boolean => context.length === CONTEXT_BYTES;

/**
 * Concatenates into a buffer of its own. `Buffer.concat` may use Node's shared pool, and posting the result to
 * another thread would then copy the whole pool, with whatever secrets lie in it.
 */
export const joinFields = (fields: readonly Uint8Array[]): Uint8Array => copy(concat(fields));

/** Views of the 32-byte points and scalars that a proof consists of. */
export const splitFields = (proof: Uint8Array): Uint8Array[] =>
  Array.from({ length: Math.floor(proof.length / 32) }, (_, i) => proof.subarray(32 * i, 32 * (i + 1)));

/**
 * Returns a source of nonces for one proof. A nonce that is used under two challenges reveals the secret. So
 * nonces are derived from the statement and the secret as well as from `random`, and stay safe even if `random`
 * repeats itself or is known.
 */
export function noncesFor(statement: Uint8Array, secret: Scalar, random: Random): () => Scalar {
  const stream = seededRandom(transcript('proof/nonces', statement, secret, random(32)));
  return () => randomScalar(stream);
}

export const respond = (nonce: Scalar, challenge: Scalar, secret: Scalar): Scalar =>
  addScalars(nonce, multiplyScalars(challenge, secret));

export const challengeFor = (statement: Uint8Array, commitments: readonly Point[]): Scalar =>
  hashToScalar(transcript('proof/challenge', statement, ...commitments));

/** Recomputes the prover's commitment: `response·base − challenge·image`. */
export const impliedCommitment = ([base, image]: Relation, challenge: Scalar, response: Scalar): Point =>
  combinePublic([response, negateScalar(challenge)], [base, image]);

function prove(
  label: 'proof/knowledge' | 'proof/shared',
  context: Uint8Array,
  relations: readonly Relation[],
  secret: Scalar,
  random: Random,
): Uint8Array {
  const statement = transcript(label, context, ...relations.flat());
  const nonce = noncesFor(statement, secret, random)();
  const commitments = relations.map(([base]) => multiply(nonce, base));
  const challenge = challengeFor(statement, commitments);
  const proof = joinFields([challenge, respond(nonce, challenge, secret)]);
  erase(nonce);
  return proof;
}

function verify(
  label: 'proof/knowledge' | 'proof/shared',
  context: Uint8Array,
  relations: readonly Relation[],
  proof: Uint8Array,
): boolean {
  // Each half must be exactly one scalar, which also fixes the length.
  const [challenge, response] = [proof.subarray(0, SCALAR_BYTES), proof.subarray(SCALAR_BYTES)];
  if (!isScalar(challenge) || !isScalar(response)) return false;
  if (!isContext(context) || !relations.flat().every(isKey)) return false;
  const commitments = relations.map((relation) => impliedCommitment(relation, challenge, response));
  return equal(challenge, challengeFor(transcript(label, context, ...relations.flat()), commitments));
}

/** Proves possession of the key `secret·base` (R2). */
export function proveKnowledge(context: Uint8Array, base: Point, secret: Scalar, random: Random): Uint8Array {
  return prove('proof/knowledge', context, [[base, multiply(secret, base)]], secret, random);
}

export function verifyKnowledge(context: Uint8Array, base: Point, key: Point, proof: Uint8Array): boolean {
  return verify('proof/knowledge', context, [[base, key]], proof);
}

const sharing = (base: Point, key: Point, peer: Point, shared: Point): Relation[] => [
  [base, key],
  [peer, shared],
];

/** The Diffie–Hellman value of the key `secret·base` and `peer`, with a proof that it is. */
export function proveShared(
  context: Uint8Array,
  base: Point,
  secret: Scalar,
  peer: Point,
  random: Random,
): { shared: Point; proof: Uint8Array } {
  const shared = multiply(secret, peer);
  const relations = sharing(base, multiply(secret, base), peer, shared);
  return { shared, proof: prove('proof/shared', context, relations, secret, random) };
}

export function verifyShared(
  context: Uint8Array,
  base: Point,
  key: Point,
  peer: Point,
  shared: Point,
  proof: Uint8Array,
): boolean {
  return verify('proof/shared', context, sharing(base, key, peer, shared), proof);
}
