/**
 * A fresh public key, with a proof that its named owner knows the secret (R2). Without the proof, a client could
 * submit twice a victim's key, and then find the victim's pseudonym as half of its own.
 */
import { isKey, multiply, randomScalar, type Point } from '../crypto/curve.js';
import { proveKnowledge, verifyKnowledge } from '../crypto/proofs.js';
import { asSecret, type Secret } from '../crypto/secrets.js';
import { transcript } from '../crypto/transcript.js';
import type { Random } from '../host/host.js';
import { bytes32, bytes64, struct, type Value } from '../wire/codec.js';
import { demand } from '../wire/errors.js';
import type { Scope } from './scope.js';

export const FreshKey = struct({ key: bytes32, proof: bytes64 });
export type FreshKey = Value<typeof FreshKey>;

export interface KeyUse {
  readonly scope: Scope;
  readonly owner: Uint8Array;
  readonly purpose: 'shuffle' | 'pad' | 'downstream' | 'trap';
  /** For a key to shuffle: its position in the ticket. */
  readonly position?: number;
  readonly base: Point;
}

const contextOf = ({ scope, owner, purpose, position }: KeyUse): Uint8Array =>
  transcript('possession', scope.id, owner, purpose, ...(position === undefined ? [] : [position]));

export function makeFreshKey(use: KeyUse, random: Random): { fresh: FreshKey; secret: Secret } {
  const secret = asSecret(randomScalar(random));
  const proof = proveKnowledge(contextOf(use), use.base, secret, random);
  return { fresh: { key: multiply(secret, use.base), proof }, secret };
}

export function checkFreshKey(use: KeyUse, { key, proof }: FreshKey): void {
  const proved = isKey(key) && verifyKnowledge(contextOf(use), use.base, key, proof);
  demand(proved, 'invalid', `a ${use.purpose} key lacks its proof of possession`);
}
