/** Long-term Ed25519 keys. They sign only digests from `transcript`, whose label says what is meant. */
import { createPrivateKey, createPublicKey, sign, verify, type KeyObject } from 'node:crypto';
import { concat, copy } from '../wire/bytes.js';
import { sodium } from './native.js';

// The fixed DER headers of RFC 8410 that precede a raw key.
const PKCS8 = Buffer.from('302e020100300506032b657004220420', 'hex');
const SPKI = Buffer.from('302a300506032b6570032100', 'hex');

/** Prints, and turns into JSON, as its public key alone. */
export class Identity {
  readonly publicKey: Uint8Array;
  readonly #privateKey: KeyObject;
  readonly #sodiumKey: Uint8Array;

  constructor(seed: Uint8Array) {
    this.#privateKey = createPrivateKey({ key: Buffer.concat([PKCS8, seed]), format: 'der', type: 'pkcs8' });
    const spki = createPublicKey(this.#privateKey).export({ format: 'der', type: 'spki' });
    this.publicKey = copy(spki.subarray(SPKI.length));
    this.#sodiumKey = copy(concat([seed, this.publicKey]));
  }

  /** The private key, for the TLS library, which makes its own handshake signatures. */
  privateKey(): KeyObject {
    return this.#privateKey;
  }

  sign(digest: Uint8Array): Uint8Array {
    if (!sodium) return sign(null, digest, this.#privateKey);
    const signature = Buffer.allocUnsafe(64);
    sodium.crypto_sign_detached(signature, digest, this.#sodiumKey);
    return signature;
  }
}

const imported = new WeakMap<Uint8Array, KeyObject>();

export function verifyPortably(publicKey: Uint8Array, digest: Uint8Array, signature: Uint8Array): boolean {
  const key =
    imported.get(publicKey) ??
    createPublicKey({ key: Buffer.concat([SPKI, publicKey]), format: 'der', type: 'spki' });
  imported.set(publicKey, key);
  return verify(null, digest, key, signature);
}

const verifyNatively = sodium?.crypto_sign_verify_detached;

export function verifySignature(publicKey: Uint8Array, digest: Uint8Array, signature: Uint8Array): boolean {
  if (publicKey.length !== 32 || signature.length !== 64) return false;
  if (!verifyNatively) return verifyPortably(publicKey, digest, signature);
  return verifyNatively(
    signature.buffer,
    signature.byteOffset,
    64,
    digest.buffer,
    digest.byteOffset,
    digest.length,
    publicKey.buffer,
    publicKey.byteOffset,
    32,
  );
}
