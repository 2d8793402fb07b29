/**
 * libsodium, where its optional package has a binary for this platform. It only makes things faster: every caller
 * also has a portable implementation, and tests check that both give the same output.
 *
 * These are the addon's raw functions, because the package's JavaScript wrappers add a tenth to a client's time
 * for a round. They are no public interface, so the version is pinned. Callers must check lengths first: the
 * addon aborts the process on a wrong one.
 */
import { createRequire } from 'node:module';

type Bytes = Uint8Array;
type Region = [buffer: ArrayBufferLike, offset: number, length: number];
/** Negative for a failure. */
type Status = number;

export interface Sodium {
  readonly crypto_hash_sha256: (digest: Bytes, data: Bytes) => Status;
  readonly crypto_generichash: (...digestDataKey: [...Region, ...Region, ...Region]) => Status;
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
