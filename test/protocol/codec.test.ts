import { expect, test } from '@jest/globals';
import { toHex } from '../../src/protocol/wire/bytes.js';
import * as c from '../../src/protocol/wire/codec.js';

const hex = (text) => Buffer.from(text, 'hex');
const shapes = c.union({ dot: [3, {}], line: [7, { length: c.u16 }] });

test.each([
  ['a number, big-endian', c.u48, 0x010203040506, '010203040506'],
  ['a flag', c.flag, true, '01'],
  ['a name', c.oneOf('a', 'b', 'c'), 'c', '02'],
  ['a short blob', c.blob(255), hex('aa'), '01aa'],
  ['a longer blob', c.blob(256), hex('aa'), '0001aa'],
  ['a long blob', c.blob(65_536), hex('aa'), '00000001aa'],
  ['text, with its byte-order mark', c.text(9), '\ufeffé', '05efbbbfc3a9'],
  ['a list', c.list(c.u8, 3), [1, 2], '020102'],
  ['nothing', c.optional(c.u8), undefined, '00'],
  ['a zero that is there', c.optional(c.u8), 0, '0100'],
  ['fields, in order', c.struct({ z: c.u8, a: c.rest }), { z: 1, a: hex('0203') }, '010203'],
  ['a variant', shapes, { type: 'line', length: 5 }, '070005'],
])('%s has one encoding', (_, codec, value, bytes) => {
  expect(toHex(c.encode(codec, value))).toBe(bytes);
  expect(c.decode(codec, hex(bytes))).toEqual(value);
});

test.each([
  ['a number that is cut short', c.u16, '01', 'malformed: the message is cut short'],
  ['a blob that is cut short', c.blob(9), '02aa', 'malformed: the message is cut short'],
  ['a byte too many', c.u8, '0101', 'malformed: bytes follow'],
  ['a flag of 2', c.flag, '02', 'oversized'],
  ['a name that there is not', c.oneOf('a', 'b'), '02', 'oversized'],
  ['a blob over its bound', c.blob(1), '02aaaa', 'oversized'],
  ['a list over its bound', c.list(c.u8, 1), '020101', 'oversized'],
  ['text that is not UTF-8', c.text(9), '01ff', 'malformed: text is not UTF-8'],
  ['an unknown variant', shapes, '04', 'malformed: unknown message type'],
])("%s is the peer's fault", (_, codec, bytes, message) => {
  expect(() => c.decode(codec, hex(bytes))).toThrow(message);
});

test.each([
  [c.u8, 256],
  [c.u8, -1],
  [c.u8, 0.5],
  [c.bytes32, hex('00')],
  [shapes, { type: 'circle' }],
])('a value that does not fit is a bug, and is never cut to size (%#)', (codec, value) => {
  expect(() => c.encode(codec, value)).toThrow(RangeError);
});
