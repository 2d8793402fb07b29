/** Small helpers on byte strings. None of them keeps a reference to its input. */
import { reusingCut } from './views.js';

export const EMPTY: Uint8Array = new Uint8Array(0);

/** Up to this length, a plain loop costs less than a view or a native call, whose code a round finds in no cache. */
const WORDWISE_FROM = 768;

const view = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);

export const toHex = (bytes: Uint8Array): string => view(bytes).toString('hex');

export const utf8 = (text: string): Uint8Array => Buffer.from(text, 'utf8');

export const concat = (parts: readonly Uint8Array[]): Uint8Array => Buffer.concat(parts);

/** A copy with memory of its own. `slice` is no substitute: on a Buffer it shares memory. */
export const copy = (bytes: Uint8Array): Uint8Array => new Uint8Array(bytes);

/** Not constant-time: for public values. */
export function equal(a: Uint8Array, b: Uint8Array): boolean {
  if (a.length !== b.length) return false;
  if (a.length > WORDWISE_FROM) return Buffer.compare(a, b) === 0;
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return true;
}

export const isZero = (bytes: Uint8Array): boolean => bytes.every((byte) => byte === 0);

/** Bits are numbered from the least significant bit of the first byte. */
export const bitAt = (bytes: Uint8Array, index: number): number =>
  ((bytes[index >>> 3] ?? 0) >>> (index & 7)) & 1;

export function xorBit(bytes: Uint8Array, index: number, bit: number): void {
  bytes[index >>> 3] = (bytes[index >>> 3] ?? 0) ^ (bit << (index & 7));
}

/** XORs all of `source` onto the start of `target`. */
export const xorInto = (target: Uint8Array, source: Uint8Array): void =>
  xorRange(target, 0, source, 0, source.length);

/** XORs `length` bytes, a word at a time whatever their alignment. */
export function xorRange(
  target: Uint8Array,
  targetStart: number,
  source: Uint8Array,
  sourceStart: number,
  length: number,
): void {
  if (targetStart + length > target.length || sourceStart + length > source.length) {
    throw new RangeError('XOR runs past the end');
  }
  let done = 0;
  if (length >= WORDWISE_FROM) {
    const to = new DataView(target.buffer, target.byteOffset + targetStart, length);
    const from = new DataView(source.buffer, source.byteOffset + sourceStart, length);
    for (; done + 8 <= length; done += 8) {
      to.setInt32(done, to.getInt32(done, true) ^ from.getInt32(done, true), true);
      to.setInt32(done + 4, to.getInt32(done + 4, true) ^ from.getInt32(done + 4, true), true);
    }
  }
  for (; done < length; done++) {
    target[targetStart + done] = (target[targetStart + done] ?? 0) ^ (source[sourceStart + done] ?? 0);
  }
}

/** XORs `source` onto `target` if `wanted`, and zeros otherwise: the same reads and writes either way. */
export function xorIf(wanted: boolean, target: Uint8Array, start: number, source: Uint8Array): void {
  if (source.length % 4 !== 0) throw new RangeError('not a whole number of words');
  if (start + source.length > target.length) throw new RangeError('XOR runs past the end');
  const mask = -Number(wanted) | 0;
  if (source.length < WORDWISE_FROM) {
    for (let i = 0; i < source.length; i++)
      target[start + i] = (target[start + i] ?? 0) ^ ((source[i] ?? 0) & mask);
    return;
  }
  const to = new DataView(target.buffer, target.byteOffset, target.length);
  const from = new DataView(source.buffer, source.byteOffset, source.length);
  for (let i = 0; i < source.length; i += 4) {
    to.setInt32(start + i, to.getInt32(start + i, true) ^ (from.getInt32(i, true) & mask), true);
  }
}

export function erase(...secrets: Uint8Array[]): void {
  for (const secret of secrets) secret.fill(0);
}

/** A reusable buffer, which saves an allocation in every round. Each `take` overwrites what the last returned. */
export class Scratch {
  private bytes = EMPTY;
  private readonly cut = reusingCut();

  /** Returns `length` zero bytes, valid until the next call. */
  take(length: number): Uint8Array {
    if (length > this.bytes.length) {
      this.erase();
      this.bytes = new Uint8Array(Math.max(length, 2 * this.bytes.length, 4096));
    }
    const taken = this.cut(this.bytes, 0, length);
    if (length >= WORDWISE_FROM) return taken.fill(0);
    for (let i = 0; i < length; i++) taken[i] = 0;
    return taken;
  }

  erase(): void {
    this.bytes.fill(0);
  }
}

/** The element at an index that the caller knows to be in range; anything else is a bug. */
export function at<T>(list: ArrayLike<T>, index: number): T {
  const element = list[index];
  if (element === undefined) throw new RangeError(`no element ${index} among ${list.length}`);
  return element;
}
