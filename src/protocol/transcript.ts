/**
 * Every hash that is signed, proved or used as a key comes from here: SHA-256 over a label and parts, each
 * behind its length, so that no two uses and no two splittings of the same bytes share a digest.
 */
import { createHash } from 'node:crypto';
import { utf8 } from './bytes.js';
import { sodium } from './crypto/native.js';

/** Text enters as UTF-8, a number as eight big-endian bytes. */
export type Part = Uint8Array | string | number;

/** Up to this size one call into libsodium costs less than setting up OpenSSL's faster hash. Every round has two. */
const SMALL = 2048;
const gathered = new Uint8Array(SMALL);
const prefixes = new DataView(gathered.buffer);

/** Labels are constants of the code, so this stays small. */
const labels = new Map<string, Uint8Array>();

function toBytes(part: Part): Uint8Array {
  if (typeof part === 'string') return utf8(part);
  if (typeof part !== 'number') return part;
  const bytes = Buffer.alloc(8);
  bytes.writeUIntBE(part, 2, 6);
  return bytes;
}

function hashInPieces(pieces: readonly Uint8Array[]): Uint8Array {
  const hash = createHash('sha256');
  for (const piece of pieces) {
    prefixes.setUint32(0, piece.length);
    hash.update(gathered.subarray(0, 4)).update(piece);
  }
  return hash.digest();
}

export function transcript(label: string, ...parts: readonly Part[]): Uint8Array {
  let first = labels.get(label);
  if (!first) labels.set(label, (first = new Uint8Array(utf8(`prifi/1/${label}`))));
  const pieces = [first];
  let size = 4 + first.length;
  for (const part of parts) {
    const piece = toBytes(part);
    pieces.push(piece);
    size += 4 + piece.length;
  }
  if (!sodium || size > SMALL) return hashInPieces(pieces);

  let used = 0;
  for (const piece of pieces) {
    prefixes.setUint32(used, piece.length);
    gathered.set(piece, used + 4);
    used += 4 + piece.length;
  }
  // Memory of its own, since a digest may be a key, and the parts secrets.
  const digest = Buffer.allocUnsafeSlow(32);
  sodium.crypto_hash_sha256(digest, gathered.subarray(0, used));
  gathered.fill(0, 0, used);
  return digest;
}
