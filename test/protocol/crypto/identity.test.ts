import { expect, test } from '@jest/globals';
import { verifyPortably, verifySignature } from '../../../src/protocol/crypto/identity.js';
import { signatureCases } from '../vectors/signature-cases.js';

test.each(signatureCases())('$name: both implementations say $valid', ({ key, digest, signature, valid }) => {
  expect([verifySignature, verifyPortably].map((check) => check(key, digest, signature))).toEqual([
    valid,
    valid,
  ]);
});

test('a key or signature of another length is refused', () => {
  const [{ key, digest, signature }] = signatureCases();
  for (const check of [verifySignature, verifyPortably]) {
    expect(check(key.subarray(1), digest, signature)).toBe(false);
    expect(check(key, digest, signature.subarray(0, 32))).toBe(false);
    expect(check(key, digest, Uint8Array.of(...signature, 0))).toBe(false);
  }
});
