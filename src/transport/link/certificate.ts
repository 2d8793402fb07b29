/**
 * TLS wants a certificate where we have only a key. This is the smallest X.509 wrapping of one; the dialler
 * ignores all of it but the key, and TLS itself proves that the listener holds that key.
 */
import { createPublicKey, sign } from 'node:crypto';
import type { TLSSocket } from 'node:tls';
import type { Identity } from '../../protocol/crypto/identity.js';

const TAG = { integer: 2, bits: 3, oid: 6, text: 12, shortTime: 23, time: 24, sequence: 48, set: 49 };

/** One DER element. Everything here is shorter than 256 bytes. */
function der(tag: number, ...content: readonly Uint8Array[]): Buffer {
  const body = Buffer.concat(content);
  const length = body.length < 128 ? [body.length] : [0x81, body.length];
  return Buffer.concat([Buffer.of(tag, ...length), body]);
}

const ED25519 = der(TAG.sequence, der(TAG.oid, Buffer.of(43, 101, 112)));
const COMMON_NAME = der(TAG.oid, Buffer.of(85, 4, 3));
const NAME = der(
  TAG.sequence,
  der(TAG.set, der(TAG.sequence, COMMON_NAME, der(TAG.text, Buffer.from('prifi')))),
);
const ALWAYS = der(
  TAG.sequence,
  der(TAG.shortTime, Buffer.from('700101000000Z')),
  der(TAG.time, Buffer.from('99991231235959Z')),
);

/** The `key` and `cert` options of a TLS server. */
export function credentialsOf(identity: Identity): { key: string | Buffer; cert: string } {
  const privateKey = identity.privateKey();
  const keyInfo = createPublicKey(privateKey).export({ format: 'der', type: 'spki' });
  const body = der(TAG.sequence, der(TAG.integer, Buffer.of(1)), ED25519, NAME, ALWAYS, NAME, keyInfo);
  // The identity key also signs protocol messages, but always as 32-byte digests. This body is longer, so its
  // signature cannot be passed off as one of those.
  const signature = der(TAG.bits, Buffer.of(0), sign(null, body, privateKey));
  const lines = der(TAG.sequence, body, ED25519, signature)
    .toString('base64')
    .replace(/.{1,64}/g, '$&\n');
  return {
    key: privateKey.export({ format: 'pem', type: 'pkcs8' }),
    cert: `-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`,
  };
}

/** The Ed25519 key that the other end proved it holds, if it showed such a key. */
export function peerKeyOf(socket: TLSSocket): Uint8Array | undefined {
  try {
    const key = socket.getPeerX509Certificate()?.publicKey;
    if (key?.asymmetricKeyType !== 'ed25519') return undefined;
    return key.export({ format: 'der', type: 'spki' }).subarray(-32);
  } catch {
    // A key that OpenSSL cannot hand out is not the pinned one.
    return undefined;
  }
}
