/** The ciphers that run every round: ChaCha20 for pads, XChaCha20 for masks, ChaCha20-Poly1305 for sealing. */
import { createCipheriv, createDecipheriv } from 'node:crypto';
import { chacha20, chacha20poly1305, xchacha20 } from '@noble/ciphers/chacha.js';
import type { Random } from '../host/host.js';
import { concat } from '../wire/bytes.js';
import { sodium, type Sodium } from './native.js';

export const BLOCK_BYTES = 64;
export const SEAL_BYTES = 16;

export interface Ciphers {
  /** XORs the RFC 8439 keystream, from block number `block` on, onto `data`. The nonce has 12 bytes. */
  readonly xorStream: (key: Uint8Array, nonce: Uint8Array, block: number, data: Uint8Array) => void;
  /** XORs the XChaCha20 keystream of each key, from its start, onto `data`. The nonce has 24 bytes. */
  readonly xorWideStreams: (keys: readonly Uint8Array[], nonce: Uint8Array, data: Uint8Array) => void;
  /**
   * Encrypts and authenticates, into `into` if that is given. It must be exactly `SEAL_BYTES` longer than
   * `plain`, and either start at the same address or not overlap it.
   */
  readonly seal: (key: Uint8Array, nonce: Uint8Array, plain: Uint8Array, into?: Uint8Array) => Uint8Array;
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
    // Both libraries report a wrong tag by throwing a plain error.
    return undefined;
  }
}

function sealPortably(key: Uint8Array, nonce: Uint8Array, plain: Uint8Array): Uint8Array {
  if (plain.length < LARGE) return chacha20poly1305(key, nonce).encrypt(plain);
  const cipher = createCipheriv(AEAD, key, nonce, { authTagLength: SEAL_BYTES });
  return concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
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
  xorWideStreams(keys, nonce, data) {
    for (const key of keys) data.set(xchacha20(key, nonce, data));
  },
  seal(key, nonce, plain, into) {
    const sealed = sealPortably(key, nonce, plain);
    into?.set(sealed);
    return into ?? sealed;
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

const WRONG_SIZE = 'a key or nonce of a wrong size';

function checkSizes(key: Uint8Array, nonce: Uint8Array): void {
  if (key.length !== 32 || nonce.length !== 12) throw new RangeError(WRONG_SIZE);
}

const nativeCiphers = ({
  crypto_stream_chacha20_ietf_xor_ic: chacha,
  crypto_stream_xchacha20_xor: xchacha,
  crypto_aead_chacha20poly1305_ietf_encrypt: encrypt,
  crypto_aead_chacha20poly1305_ietf_decrypt: decrypt,
}: Sodium): Ciphers => ({
  xorStream(key, nonce, block, data) {
    checkSizes(key, nonce);
    chacha(data, data, nonce, block, key);
  },
  xorWideStreams(keys, nonce, data) {
    for (const key of keys) {
      if (key.length !== 32 || nonce.length !== 24) throw new RangeError(WRONG_SIZE);
      xchacha(data, data, nonce, key);
    }
  },
  seal(key, nonce, plain, into = Buffer.allocUnsafe(plain.length + SEAL_BYTES)) {
    checkSizes(key, nonce);
    if (into.length !== plain.length + SEAL_BYTES) throw new RangeError('no room for the seal');
    encrypt(into, plain, undefined, nonce, key);
    return into;
  },
  unseal(key, nonce, sealed) {
    if (sealed.length < SEAL_BYTES) return undefined;
    checkSizes(key, nonce);
    const plain = Buffer.allocUnsafe(sealed.length - SEAL_BYTES);
    return decrypt(plain, sealed, undefined, nonce, key) === plain.length ? plain : undefined;
  },
});

export const { xorStream, xorWideStreams, seal, unseal } = sodium ? nativeCiphers(sodium) : portableCiphers;

const nonceBytes = new Uint8Array(new ArrayBuffer(12));
const nonceFields = new DataView(nonceBytes.buffer);

/** A 12-byte nonce: a two-byte purpose, then a four-byte and a six-byte number. The next call overwrites it. */
export function nonceOf(purpose: number, stream: number, position: number): Uint8Array {
  nonceFields.setUint16(0, purpose);
  nonceFields.setUint32(2, stream);
  nonceFields.setUint16(6, position / 2 ** 32);
  nonceFields.setUint32(8, position);
  return nonceBytes;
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
