import { describe, expect, test } from '@jest/globals';
import { randomFrom } from '../../../harness/sim/clock.js';
import { Identity, verifyPortably, verifySignature } from '../../../src/protocol/crypto/identity.js';
import * as chosen from '../../../src/protocol/crypto/symmetric.js';
import { toHex } from '../../../src/protocol/wire/bytes.js';

const random = randomFrom('ciphers');
const portable = chosen.portableCiphers;

describe.each([0, 1, 63, 64, 1023, 1024, 70_000])('the native and portable ciphers on %i bytes', (size) => {
  const [key, otherKey, nonce, wideNonce] = [random(32), random(32), random(12), random(24)];
  // An odd offset, as views of a message have.
  const data = () => randomFrom(size)(size + 1).subarray(1);

  test('give the same keystreams', () => {
    const [ours, theirs] = [chosen, portable].map((ciphers) => {
      const [narrow, wide] = [data(), data()];
      ciphers.xorStream(key, nonce, 0x8000_0007, narrow);
      ciphers.xorWideStreams([key, otherKey], wideNonce, wide);
      return toHex(narrow) + toHex(wide);
    });
    expect(ours).toBe(theirs);
  });

  test('open what the other sealed, and nothing that was changed or cut', () => {
    for (const [from, to] of [
      [chosen, portable],
      [portable, chosen],
    ]) {
      const sealed = from.seal(key, nonce, data());
      expect(toHex(to.unseal(key, nonce, sealed))).toBe(toHex(data()));
      expect(to.unseal(key, nonce, sealed.subarray(0, 15))).toBeUndefined();
      sealed[0] ^= 1;
      expect(to.unseal(key, nonce, sealed)).toBeUndefined();
    }
  });
});

test.each([verifySignature, verifyPortably])(
  '%p accepts a signature for its key and digest only',
  (verify) => {
    const [signer, other] = [new Identity(random(32)), new Identity(random(32))];
    const digest = random(32);
    const signature = signer.sign(digest);
    expect(verify(signer.publicKey, digest, signature)).toBe(true);
    expect(verify(other.publicKey, digest, signature)).toBe(false);
    expect(verify(signer.publicKey, random(32), signature)).toBe(false);
  },
);
