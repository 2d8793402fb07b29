import { ConfigError } from '../../src/config/errors.js';
import { cardText, fingerprint, hasFingerprint, parseCards } from '../../src/config/parse/card.js';

const card = {
  role: 'guard',
  name: 'café <b>_1_',
  key: new Uint8Array(32).fill(7),
  address: '[fd00::1]:7000',
};
const line = cardText(card);
const read = (text) => parseCards(text, 'f');

test('a card is one line that no chat reads as markup', () => {
  expect(line).toMatch(/^prifi1-guard-[a-z2-7]+$/);
  expect(read(line)).toEqual([card]);
});

test('cards survive wrapping at any width, quoting, capitals and comments', () => {
  for (let width = 1; width < line.length; width++) {
    const wrapped = line.replace(new RegExp(`.{1,${width}}`, 'g'), '> $&\n');
    expect(read(`${wrapped}\n${wrapped}`)).toEqual([card, card]);
  }
  expect(read(`# guards\n\`${line.toUpperCase()}\` # ours\n${line.replaceAll('-', '\u2011\u200b')}`)).toEqual(
    [card, card],
  );
});

test('a card with any character changed, or cut anywhere, is refused', () => {
  for (let i = 0; i < line.length; i++) {
    expect(() => read(line.slice(0, i) + (line[i] === 'a' ? 'b' : 'a') + line.slice(i + 1))).toThrow(
      ConfigError,
    );
    expect(() => read(line.slice(0, i))).toThrow(ConfigError);
  }
  expect(() => read(line.replace('guard', 'relay'))).toThrow(/checksum/);
});

test('a damaged card among good ones is named by its line, and never skipped', () => {
  expect(() => read(`${line}\n\n${line.slice(0, -1)}\n${line}`)).toThrow(/f, line 3: .*checksum/);
  expect(() => read(`${line.slice(2)}\n${line}`)).toThrow(/line 1: this is not a card/);
});

test('a card with a right checksum is still refused for a bad name, address or version', () => {
  expect(() => read(cardText({ ...card, name: '\x1b[2J' }))).toThrow(/control character/);
  expect(() => read(cardText({ ...card, address: 'nowhere' }))).toThrow(/address/);
  expect(() => read(line.replace('prifi1', 'prifi2'))).toThrow(/later release/);
});

test('a fingerprint matches in any case and spacing, but only whole', () => {
  const typed = fingerprint(card.key).toUpperCase().replaceAll('-', ' ');
  expect(hasFingerprint(card.key, typed)).toBe(true);
  expect(hasFingerprint(new Uint8Array(32), typed)).toBe(false);
  expect(() => hasFingerprint(card.key, typed.slice(0, 9))).toThrow(/40 hexadecimal/);
});
