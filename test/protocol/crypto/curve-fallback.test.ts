import { expect, jest, test } from '@jest/globals';

jest.unstable_mockModule('libsodium-sumo', () => {
  throw new Error('not installed');
});

test('without libsodium, loading it leaves the curve working', async () => {
  const curve = await import('../../../src/protocol/crypto/curve.js');
  await curve.loadFastCurve();
  expect(curve.curveLibrary()).toBe('noble');
  expect(curve.isKey(curve.add(curve.BASE, curve.BASE))).toBe(true);
});
