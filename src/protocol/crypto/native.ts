/**
 * libsodium, where its optional package has a binary for this platform. It only makes things faster: each
 * user has a portable twin, and tests hold the two to the same output.
 */
import { createRequire } from 'node:module';

type Bytes = Uint8Array;

export interface Sodium {
  crypto_hash_sha256(digest: Bytes, data: Bytes): void;
  crypto_sign_verify_detached(signature: Bytes, message: Bytes, publicKey: Bytes): boolean;
  crypto_sign_detached(signature: Bytes, message: Bytes, secretKey: Bytes): void;
  crypto_stream_chacha20_ietf_xor_ic(out: Bytes, data: Bytes, nonce: Bytes, block: number, key: Bytes): void;
  crypto_stream_xchacha20_xor(out: Bytes, data: Bytes, nonce: Bytes, key: Bytes): void;
  crypto_aead_chacha20poly1305_ietf_encrypt(
    o: Bytes,
    m: Bytes,
    ad: null,
    _: null,
    n: Bytes,
    k: Bytes,
  ): number;
  crypto_aead_chacha20poly1305_ietf_decrypt(
    o: Bytes,
    _: null,
    c: Bytes,
    ad: null,
    n: Bytes,
    k: Bytes,
  ): number;
}

function load(): Sodium | undefined {
  try {
    return createRequire(import.meta.url)('sodium-native') as Sodium;
  } catch {
    // Not installed, or no binary for this platform.
    return undefined;
  }
}

export const sodium = load();
