import { ConfigError } from '../../src/config/errors.js';
import { armour, unarmour } from '../../src/config/parse/armour.js';

const bytes = Buffer.from(Array.from({ length: 100 }, (_, i) => i));
const block = armour('GROUP', bytes);
const open = (text) => Buffer.from(unarmour('GROUP', text, 'f'));

test('a block survives quoting, rewrapping, long dashes and a letter around it', () => {
  expect(open(`Here it is:\n\n${block.replace(/^/gm, '> ')}\nRegards`)).toEqual(bytes);
  expect(open(block.replaceAll('\n', ' ').replaceAll('--', '\u2014'))).toEqual(bytes);
});

test('a change to any character of the body is refused, even in bits that base 64 ignores', () => {
  for (let i = block.indexOf('\n') + 1; i < block.indexOf('\n-----END'); i++) {
    const other = String.fromCharCode(block.charCodeAt(i) + 1);
    expect(() => open(block.slice(0, i) + other + block.slice(i + 1))).toThrow(ConfigError);
  }
});

test.each([
  [/f: the file is empty/, ' \n'],
  [/no line says "BEGIN PRIFI GROUP V1"/, 'hello'],
  [/line 2: the block is cut short/, block.slice(0, 60)],
  [/line 3: a character does not belong/, block.replace(/(\n.*\n)/, '$1*')],
  [/line 1: the block from here to line 4 was altered/, block.replace(/\n.*/, '')],
  [/line 6: a second block/, block + block],
  [/says "BEGIN PRIFI EVIDENCE V1"/, armour('EVIDENCE', bytes)],
  [/later release/, block.replaceAll('V1-', 'V2-')],
])('a bad block gets %s', (message, text) => {
  expect(() => open(text)).toThrow(message);
});
