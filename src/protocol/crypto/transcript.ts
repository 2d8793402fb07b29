/**
 * Every hash that is signed, proved or used as a key comes from here: SHA-256 over a label and parts, each
 * behind its length, so that no two uses and no two splittings of the same bytes share a digest.
 */
import { createHash, hash } from 'node:crypto';
import { utf8 } from '../wire/bytes.js';
import { reusingCut } from '../wire/views.js';
import { FULL_LABELS, spell, type Label } from './labels.js';
import { sodium } from './native.js';

/** Text enters as UTF-8, a number as eight big-endian bytes. */
export type Part = Uint8Array | string | number;

/** Up to this size libsodium's plain hash costs less than a call to OpenSSL's faster one. */
const SMALL = 1024;
/** Up to this size, copying the parts together costs less than an object that hashes them in turn. */
const GATHERED = 64 * 1024;
const SLAB_BYTES = 4096;

const memory = new ArrayBuffer(GATHERED);
const gathered = new Uint8Array(memory);
const fields = new DataView(memory);
const cut = reusingCut();
const sha256 = sodium?.crypto_hash_sha256;

const encoded = new Map([...FULL_LABELS].map(([label, full]) => [label, new Uint8Array(utf8(full))]));

function prefixed(label: Label): Uint8Array {
  const bytes = encoded.get(label);
  if (!bytes) throw new RangeError(`"${label}" is not listed in labels.ts`);
  return bytes;
}

function sizeOf(part: Part): number {
  if (typeof part === 'number') return 8;
  return typeof part === 'string' ? Buffer.byteLength(part) : part.length;
}

/** Writes a part's length and then the part at offset `used`, and returns the offset after them. */
function gather(used: number, part: Part): number {
  const size = sizeOf(part);
  fields.setUint32(used, size);
  if (typeof part === 'number') {
    if (!Number.isSafeInteger(part) || part < 0) throw new RangeError(`${part} is no count`);
    fields.setUint32(used + 4, part / 2 ** 32);
    fields.setUint32(used + 8, part);
  } else {
    gathered.set(typeof part === 'string' ? utf8(part) : part, used + 4);
  }
  return used + 4 + size;
}

function hashInTurn(parts: readonly Part[]): Uint8Array {
  const running = createHash('sha256');
  for (const part of parts) {
    if (typeof part === 'number') {
      running.update(gathered.subarray(0, gather(0, part)));
    } else {
      fields.setUint32(0, sizeOf(part));
      running.update(gathered.subarray(0, 4)).update(part);
    }
  }
  return running.digest();
}

function move(made: Uint8Array, digest: Uint8Array): void {
  digest.set(made);
  made.fill(0);
}

/** Writes the digest to these 32 bytes, and gives them back. */
export function transcriptInto(digest: Uint8Array, label: Label, parts: readonly Part[]): Uint8Array {
  if (digest.length !== 32) throw new RangeError('a digest has 32 bytes');
  const first = prefixed(label);
  let size = 4 + first.length;
  for (const part of parts) size += 4 + sizeOf(part);
  if (size > GATHERED) {
    move(hashInTurn([first, ...parts]), digest);
    return digest;
  }

  let used = gather(0, first);
  for (const part of parts) used = gather(used, part);
  const input = cut(gathered, 0, used);
  if (sha256 && used <= SMALL) sha256(digest, input);
  else move(hash('sha256', input, 'buffer'), digest);
  input.fill(0);
  return digest;
}

/** The transcript hash. The digest gets a buffer of its own, outside Node's shared pool, since it may be a key. */
export const transcript = (label: Label, ...parts: readonly Part[]): Uint8Array =>
  transcriptInto(Buffer.allocUnsafeSlow(32), label, parts);

/**
 * The digest that a dialler of any version signs. It alone has the same parts in every version, so that a listener can
 * tell which member it is that speaks another one.
 */
export const linkTranscript = (version: number, ...parts: readonly Part[]): Uint8Array =>
  hashInTurn([spell(version, 'link'), ...parts]);

let slab = new ArrayBuffer(0);
let slabUsed = 0;

/**
 * Room for a digest, cut from a shared buffer, which saves an allocation in every round. Whoever holds one such
 * digest can read its neighbours, so use it for public values only.
 */
export function publicDigest(): Uint8Array {
  if (slabUsed === slab.byteLength) [slab, slabUsed] = [new ArrayBuffer(SLAB_BYTES), 0];
  slabUsed += 32;
  return Buffer.from(slab, slabUsed - 32, 32);
}

/** Like `transcript`, into a `publicDigest`. */
export const publicTranscript = (label: Label, ...parts: readonly Part[]): Uint8Array =>
  transcriptInto(publicDigest(), label, parts);
