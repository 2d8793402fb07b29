/** Small helpers on byte strings. None of them keeps a reference to its input. */

export const EMPTY: Uint8Array = new Uint8Array(0);

/** Up to this length, a plain loop costs less than anything that must be set up first. */
const WORDWISE_FROM = 64;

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

/** XORs all of `source` onto the start of `target`, a word at a time whatever their alignment. */
export function xorInto(target: Uint8Array, source: Uint8Array): void {
  const length = source.length;
  if (target.length < length) throw new RangeError('XOR target is too short');
  let done = 0;
  if (length >= WORDWISE_FROM) {
    const to = new DataView(target.buffer, target.byteOffset, length);
    const from = new DataView(source.buffer, source.byteOffset, length);
    for (; done + 8 <= length; done += 8) {
      to.setInt32(done, to.getInt32(done, true) ^ from.getInt32(done, true), true);
      to.setInt32(done + 4, to.getInt32(done + 4, true) ^ from.getInt32(done + 4, true), true);
    }
  }
  for (; done < length; done++) target[done] = (target[done] ?? 0) ^ (source[done] ?? 0);
}

export function erase(...secrets: Uint8Array[]): void {
  for (const secret of secrets) secret.fill(0);
}

/** The element at an index that the caller knows to be in range; anything else is a bug. */
export function at<T>(list: ArrayLike<T>, index: number): T {
  const element = list[index];
  if (element === undefined) throw new RangeError(`no element ${index} among ${list.length}`);
  return element;
}
