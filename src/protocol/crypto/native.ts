/**
 * libsodium, where its optional package has a binary for this platform. It only makes things faster: each
 * user has a portable twin, and tests hold the two to the same output.
 *
 * These are the addon's own functions. The package's JavaScript wrappers around them cost a client a tenth of
 * its round. So its version is pinned, and callers check lengths: on a wrong one the addon ends the process.
 */
import { createRequire } from 'node:module';

type Bytes = Uint8Array;
type Region = [buffer: ArrayBufferLike, offset: number, length: number];
/** Negative for a failure. */
type Status = number;

export interface Sodium {
  readonly crypto_hash_sha256: (digest: Bytes, data: Bytes) => Status;
  readonly crypto_sign_verify_detached: (
    ...signatureMessageKey: [...Region, ...Region, ...Region]
  ) => boolean;
  readonly crypto_sign_detached: (signature: Bytes, message: Bytes, secretKey: Bytes) => Status;
  readonly crypto_stream_chacha20_ietf_xor_ic: (
    out: Bytes,
    data: Bytes,
    nonce: Bytes,
    block: number,
    key: Bytes,
  ) => Status;
  readonly crypto_stream_xchacha20_xor: (out: Bytes, data: Bytes, nonce: Bytes, key: Bytes) => Status;
  readonly crypto_aead_chacha20poly1305_ietf_encrypt: Aead;
  readonly crypto_aead_chacha20poly1305_ietf_decrypt: Aead;
}
type Aead = (out: Bytes, data: Bytes, extra: undefined, nonce: Bytes, key: Bytes) => Status;

const VERSION = '5.2.0';

function load(): Sodium | undefined {
  try {
    const require = createRequire(import.meta.url);
    if ((require('sodium-native/package.json') as { version: string }).version !== VERSION) return undefined;
    return require('sodium-native/binding.js') as Sodium;
  } catch {
    // Not installed, or no binary for this platform.
    return undefined;
  }
}

export const sodium = load();
