/**
 * The hash of a round's body: the first half of BLAKE2b-512 (RFC 7693). Every member hashes every byte of a download,
 * and on a processor without SHA extensions this takes about a third of the time of SHA-256.
 */
import { hash } from 'node:crypto';
import { publicDigest } from './transcript.js';
import { sodium } from './native.js';

const DIGEST_BYTES = 32;
const FULL_BYTES = 64;

const full = new ArrayBuffer(FULL_BYTES);
const firstHalf = new Uint8Array(full, 0, DIGEST_BYTES);
const blake2b = sodium?.crypto_generichash;

export const bulkHashPortably = (bytes: Uint8Array): Uint8Array =>
  hash('blake2b512', bytes, 'buffer').subarray(0, DIGEST_BYTES);

/** For public bytes only: nothing is erased, and by default the digest shares its buffer with others. */
export function bulkHash(bytes: Uint8Array, digest = publicDigest()): Uint8Array {
  if (blake2b) blake2b(full, 0, FULL_BYTES, bytes.buffer, bytes.byteOffset, bytes.length, full, 0, 0);
  else firstHalf.set(bulkHashPortably(bytes));
  digest.set(firstHalf);
  return digest;
}
