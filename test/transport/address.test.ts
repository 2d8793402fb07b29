import { expect, test } from '@jest/globals';
import { AddressError, formatAddress, parseAddress } from '../../src/transport/address.js';

test.each([
  ['127.0.0.1:0', '127.0.0.1', 0],
  ['relay.example:65535', 'relay.example', 65535],
  ['[::1]:7000', '::1', 7000],
])('%s is read and written back', (text, host, port) => {
  expect(parseAddress(text)).toEqual({ host, port });
  expect(formatAddress({ host, port })).toBe(text);
});

test.each([
  '',
  'host',
  ':80',
  'host:',
  'host:65536',
  'host:-1',
  '::1:80',
  '[host]:80',
  'a b:80',
  'ws://a:80',
])('"%s" is refused', (text) => expect(() => parseAddress(text)).toThrow(AddressError));
