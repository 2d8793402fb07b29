/**
 * Long-term Ed25519 keys. They sign only digests from `transcript`, whose label says what is meant.
 *
 * All nodes must accept exactly the same signatures. Otherwise a relay could sign a round that only some clients take,
 * and evidence could convict on one machine and not on another. The rules are libsodium's: see docs/cryptography.md.
 */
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

const FIELD_PRIME = 2n ** 255n - 19n;
const GROUP_ORDER = 2n ** 252n + 27742317777372353535851937790883648493n;
const Y_OF_ORDER_8 = 0x05fc536d880238b13933c6d305acdfd5f098eff289f4c345b027b2c28f95e826n;
/** The y coordinates of the eight points whose order divides 8. */
const SMALL_ORDER = [0n, 1n, FIELD_PRIME - 1n, Y_OF_ORDER_8, FIELD_PRIME - Y_OF_ORDER_8];

const littleEndian = (bytes: Uint8Array): bigint =>
  BigInt(`0x${Buffer.from(bytes).reverse().toString('hex')}`);

/** Whether y is reduced, and is not that of a point of small order. The top bit is the sign of x. */
function isProperPoint(encoding: Uint8Array): boolean {
  const y = BigInt.asUintN(255, littleEndian(encoding));
  return y < FIELD_PRIME && !SMALL_ORDER.includes(y);
}

const imported = new WeakMap<Uint8Array, KeyObject>();

/** OpenSSL checks the same equation as libsodium, and takes points that libsodium refuses. Those are refused first. */
export function verifyPortably(publicKey: Uint8Array, digest: Uint8Array, signature: Uint8Array): boolean {
  if (publicKey.length !== 32 || signature.length !== 64) return false;
  if (!isProperPoint(publicKey) || !isProperPoint(signature.subarray(0, 32))) return false;
  if (littleEndian(signature.subarray(32)) >= GROUP_ORDER) return false;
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
