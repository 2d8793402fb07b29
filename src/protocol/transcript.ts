/**
 * Every hash that is signed, proved or used as a key comes from here: SHA-256 over a label and parts, each
 * behind its length, so that no two uses and no two splittings of the same bytes share a digest.
 */
import { createHash } from 'node:crypto';
import { utf8 } from './bytes.js';

/** Text enters as UTF-8, a number as eight big-endian bytes. */
export type Part = Uint8Array | string | number;

/** Parts below this size are gathered first, since a call into the hash costs more than a copy. */
const SMALL = 256;
const gathered = Buffer.alloc(4096);

function toBytes(part: Part): Uint8Array {
  if (typeof part === 'string') return utf8(part);
  if (typeof part !== 'number') return part;
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeUInt16BE(0, 0);
  bytes.writeUIntBE(part, 2, 6);
  return bytes;
}

export function transcript(label: string, ...parts: readonly Part[]): Uint8Array {
  const hash = createHash('sha256');
  let used = 0;
  const flush = (): void => {
    hash.update(gathered.subarray(0, used));
    // Parts may be secrets.
    gathered.fill(0, 0, used);
    used = 0;
  };
  for (const part of [`prifi/1/${label}`, ...parts]) {
    const bytes = toBytes(part);
    if (used + 4 + SMALL > gathered.length) flush();
    used = gathered.writeUInt32BE(bytes.length, used);
    if (bytes.length <= SMALL) {
      gathered.set(bytes, used);
      used += bytes.length;
    } else {
      flush();
      hash.update(bytes);
    }
  }
  flush();
  return hash.digest();
}
