/**
 * A broadcast round may carry a short authenticator for each member, which costs far less to check than the relay's
 * signature. Only the relay and that member have its key, so no other member can forge one. It covers the signature
 * as well as the history: a junk signature under a good authenticator is therefore the relay's own doing.
 */
import { xorWideStreams } from '../crypto/symmetric.js';
import { transcriptInto } from '../crypto/transcript.js';

/** A forger has one guess for each round and member, since a round that fails is fetched over the link. */
export const AUTHENTICATOR_BYTES = 6;
export const AUTHENTICATOR_KEY_BYTES = 32;

const stream = Buffer.allocUnsafeSlow(AUTHENTICATOR_BYTES);
const digest = Buffer.allocUnsafeSlow(32);
const digestAsNonce = digest.subarray(0, 24);

/** The next call overwrites the result. */
function nonceFor(history: Uint8Array, signature: Uint8Array): Uint8Array {
  transcriptInto(digest, 'authenticator', [history, signature]);
  return digestAsNonce;
}

/** XChaCha20 as a pseudorandom function of its nonce, as in the masks. The next call overwrites the result. */
function authenticatorOf(key: Uint8Array, nonce: Uint8Array): Uint8Array {
  for (let i = 0; i < AUTHENTICATOR_BYTES; i++) stream[i] = 0;
  xorWideStreams([key], nonce, stream);
  return stream;
}

/** One for each key, side by side. */
export function makeAuthenticators(
  keys: readonly Uint8Array[],
  history: Uint8Array,
  signature: Uint8Array,
): Uint8Array {
  const all = Buffer.allocUnsafe(keys.length * AUTHENTICATOR_BYTES);
  if (keys.length === 0) return all;
  const nonce = nonceFor(history, signature);
  keys.forEach((key, place) => all.set(authenticatorOf(key, nonce), place * AUTHENTICATOR_BYTES));
  return all;
}

/**
 * The authenticators lie in `signed` from `first` to `end`. `place` is the member's position among the epoch's members.
 * False if there is no authenticator at that place.
 */
export function isAuthentic(
  { key, place }: { readonly key: Uint8Array; readonly place: number },
  history: Uint8Array,
  signature: Uint8Array,
  signed: Uint8Array,
  first: number,
  end: number,
): boolean {
  const start = first + place * AUTHENTICATOR_BYTES;
  if (start + AUTHENTICATOR_BYTES > end) return false;
  const expected = authenticatorOf(key, nonceFor(history, signature));
  let difference = 0;
  for (let i = 0; i < AUTHENTICATOR_BYTES; i++) difference |= (expected[i] ?? 0) ^ (signed[start + i] ?? 0);
  return difference === 0;
}
