import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { parseIpAddress, parseHost } from '../../src/transport/host-syntax.js';

test.each([
  '127.1',
  '127.0.1',
  '2130706433',
  '0x7F000001',
  '0177.0.0.01',
  '0x7f.1',
  '127.0.0.1.',
  '::FFFF:7f00:1',
])('%s is 127.0.0.1', (text) => expect(String(parseIpAddress(text))).toBe('127.0.0.1'));

test.each([
  '',
  '.',
  'a..b',
  'a b',
  'a\0',
  'a\n',
  'é.test',
  'a\\.b',
  '1.2.3.256',
  '1.2.3.4.5',
  '08.1',
  'a.1',
  '4294967296',
  ':::',
  'a:80',
  'x'.repeat(64),
  `${'x.'.repeat(126)}xx`,
])('%j is no host', (text) => expect(parseHost(text)).toBeUndefined());

test('a name loses its case and its final dot', () => {
  expect(parseHost('_Srv.1.A-b.Test.')).toEqual({ kind: 'name', name: '_srv.1.a-b.test' });
});

test('no text makes it throw, and an address reads the same once printed', () => {
  const pieces = fc.array(fc.constantFrom(...'0 1 9 255 0x f ffff . . : :: % e'.split(' ')), {
    maxLength: 12,
  });
  fc.assert(
    fc.property(
      fc.oneof(
        fc.string(),
        fc.ipV4Extended(),
        fc.ipV6(),
        pieces.map((list) => list.join('')),
      ),
      (text) => {
        const address = parseIpAddress(text);
        if (address) expect(parseIpAddress(String(address)).toByteArray()).toEqual(address.toByteArray());
      },
    ),
    { numRuns: 5000 },
  );
});
