/** The ciphers that run every round: ChaCha20 for pads, XChaCha20 for masks, ChaCha20-Poly1305 for sealing. */
import { createCipheriv, createDecipheriv } from 'node:crypto';
import { chacha20, chacha20poly1305, xchacha20 } from '@noble/ciphers/chacha.js';
import { concat } from '../bytes.js';
import type { Random } from '../host.js';
import { sodium, type Sodium } from './native.js';

export const BLOCK_BYTES = 64;
export const SEAL_BYTES = 16;

export interface Ciphers {
  /** XORs the RFC 8439 keystream, from block number `block` on, onto `data`. The nonce has 12 bytes. */
  readonly xorStream: (key: Uint8Array, nonce: Uint8Array, block: number, data: Uint8Array) => void;
  /** The same from the start of the stream, with a nonce of 24 bytes. */
  readonly xorWideStream: (key: Uint8Array, nonce: Uint8Array, data: Uint8Array) => void;
  readonly seal: (key: Uint8Array, nonce: Uint8Array, plain: Uint8Array) => Uint8Array;
  /** Undefined if the bytes were not sealed with this key and nonce. */
  readonly unseal: (key: Uint8Array, nonce: Uint8Array, sealed: Uint8Array) => Uint8Array | undefined;
}

/** From this size on, a call into OpenSSL costs less than JavaScript does. */
const LARGE = 1024;
const AEAD = 'chacha20-poly1305';

function unlessForged(open: () => Uint8Array): Uint8Array | undefined {
  try {
    return open();
  } catch {
    // All three libraries report a wrong tag by throwing a plain error.
    return undefined;
  }
}

export const portableCiphers: Ciphers = {
  xorStream(key, nonce, block, data) {
    if (data.length < LARGE) {
      data.set(chacha20(key, nonce, data, undefined, block));
      return;
    }
    const iv = Buffer.alloc(16);
    iv.writeUInt32LE(block);
    iv.set(nonce, 4);
    data.set(createCipheriv('chacha20', key, iv).update(data));
  },
  xorWideStream: (key, nonce, data) => data.set(xchacha20(key, nonce, data)),
  seal(key, nonce, plain) {
    if (plain.length < LARGE) return chacha20poly1305(key, nonce).encrypt(plain);
    const cipher = createCipheriv(AEAD, key, nonce, { authTagLength: SEAL_BYTES });
    return concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
  },
  unseal: (key, nonce, sealed) =>
    unlessForged(() => {
      if (sealed.length < LARGE) return chacha20poly1305(key, nonce).decrypt(sealed);
      const cipher = createDecipheriv(AEAD, key, nonce, { authTagLength: SEAL_BYTES });
      const plain = cipher.setAuthTag(sealed.subarray(-SEAL_BYTES)).update(sealed.subarray(0, -SEAL_BYTES));
      cipher.final();
      return plain;
    }),
};

const nativeCiphers = (native: Sodium): Ciphers => ({
  xorStream: (key, nonce, block, data) =>
    native.crypto_stream_chacha20_ietf_xor_ic(data, data, nonce, block, key),
  xorWideStream: (key, nonce, data) => native.crypto_stream_xchacha20_xor(data, data, nonce, key),
  seal(key, nonce, plain) {
    const sealed = Buffer.allocUnsafe(plain.length + SEAL_BYTES);
    native.crypto_aead_chacha20poly1305_ietf_encrypt(sealed, plain, null, null, nonce, key);
    return sealed;
  },
  unseal: (key, nonce, sealed) =>
    unlessForged(() => {
      const plain = Buffer.allocUnsafe(sealed.length - SEAL_BYTES);
      native.crypto_aead_chacha20poly1305_ietf_decrypt(plain, null, sealed, null, nonce, key);
      return plain;
    }),
});

export const { xorStream, xorWideStream, seal, unseal } = sodium ? nativeCiphers(sodium) : portableCiphers;

/** A 12-byte nonce: a two-byte purpose, then a four-byte and a six-byte number. */
export function nonceOf(purpose: number, stream: number, position: number): Uint8Array {
  const nonce = Buffer.allocUnsafe(12);
  nonce.writeUInt16BE(purpose, 0);
  nonce.writeUInt32BE(stream, 2);
  nonce.writeUIntBE(position, 6, 6);
  return nonce;
}

/** Stretches a 32-byte seed, so that work on another thread needs no randomness of its own. */
export function seededRandom(seed: Uint8Array): Random {
  let draws = 0;
  return (length) => {
    const bytes = new Uint8Array(length);
    xorStream(seed, nonceOf(0, 0, draws++), 0, bytes);
    return bytes;
  };
}
