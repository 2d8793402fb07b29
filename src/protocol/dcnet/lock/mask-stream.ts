/**
 * Masks (R11). Each pair of clients XORs the same keystream onto the wake field and the slots'
 * keys. The history is the nonce, so the pair cancels only if both have seen the same downstream bytes.
 */
import { BLOCK_BYTES, xorWideStreams } from '../../crypto/symmetric.js';
import { at } from '../../wire/bytes.js';

/** The slot's key, and the trap byte that may fall inside it. */
export const MASKED_BYTES = 33;

/** XChaCha20's, which is the start of the history. */
const nonce = new Uint8Array(new ArrayBuffer(24));

/** The first `length` bytes of the mask stream: the wake field's, then each slot's in turn. */
export function sumMasks(keys: readonly Uint8Array[], history: Uint8Array, length: number): Uint8Array {
  const sum = new Uint8Array(length);
  xorMasks(keys, history, sum);
  return sum;
}

/** libsodium makes four or eight blocks side by side, sooner than it makes two in turn. */
export function quickMaskLength(length: number): number {
  const step = (length > 4 * BLOCK_BYTES ? 8 : 4) * BLOCK_BYTES;
  return length <= BLOCK_BYTES ? length : Math.ceil(length / step) * step;
}

export function xorMasks(keys: readonly Uint8Array[], history: Uint8Array, data: Uint8Array): void {
  for (let i = 0; i < nonce.length; i++) nonce[i] = at(history, i);
  xorWideStreams(keys, nonce, data);
}
