import { inspect } from 'node:util';
import { expect, test } from '@jest/globals';
import { asSecret, eraseSecrets, fromParcel, toParcel } from '../../src/protocol/crypto/secrets.js';

const holder = () => ({
  anyName: asSecret(Uint8Array.of(71)),
  nested: [{ order: asSecret(Uint32Array.of(72)) }],
  publicSecret: Uint8Array.of(73),
});
const contents = ({ anyName, nested, publicSecret }) => [anyName[0], nested[0].order[0], publicSecret[0]];

test('secrets are erased by their type, whatever their fields are called', () => {
  const value = holder();
  eraseSecrets(value);
  expect(contents(value)).toEqual([0, 0, 73]);
});

test('a secret is still one after it has crossed to another thread', () => {
  const copy = fromParcel(structuredClone(toParcel(holder())));
  expect(contents(copy)).toEqual([71, 72, 73]);
  eraseSecrets(copy);
  expect(contents(copy)).toEqual([0, 0, 73]);
});

test('a secret prints as redacted', () => {
  const value = holder();
  for (const text of [inspect(value, { depth: 9 }), JSON.stringify(value), `${value.anyName}`]) {
    expect(text).toContain('[secret]');
    expect(text).not.toMatch(/7[12]/);
  }
});
