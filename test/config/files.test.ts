import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from '../../harness/files.js';
import { parseDescription } from '../../src/config/admin/description.js';
import { readGroupFile } from '../../src/config/home/group-store.js';
import { parseCards } from '../../src/config/parse/card.js';
import { createFile, readText, replaceFile } from '../../src/config/parse/files.js';
import { readConfig } from '../../src/config/settings/config-file.js';
import { fileOf, posixTest, scratch } from '../support/homes.js';

const SAVED_AS = {
  'a byte-order mark': (text) => `\ufeff${text}`,
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  'CR alone': (text) => text.replaceAll('\n', '\r'),
  'UTF-16': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'UTF-16 without a mark': (text) => Buffer.from(text, 'utf16le'),
  'big-endian UTF-16': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  'trailing spaces and blank lines': (text) => `\n${text.replaceAll('\n', ' \t\n\n')}`,
  'no-break spaces for indentation': (text) => text.replace(/^/gm, '\u00a0'),
  'no last newline': (text) => text.trimEnd(),
  "a chat's code fence": (text) => `\`\`\`\n${text}\`\`\`\n`,
  'decomposed accents': (text) => text.replaceAll('café', 'cafe\u0301'),
};
const READERS = {
  'cards.txt': (path) => parseCards(readText(path, 1e6), path),
  'client/group.prifi-group': readGroupFile,
  'client/config.toml': (path) => readConfig(path, 'client', '', {}),
  'admin/group.toml': (path) => parseDescription(readText(path, 1e6), path),
};

test.each(Object.entries(SAVED_AS))('every file reads the same with %s', (_, save) => {
  for (const [name, read] of Object.entries(READERS)) {
    const clean = join(ROOT, 'test/fixtures/v1', name);
    expect(read(fileOf(save(readText(clean, 1e6))))).toEqual(read(clean));
  }
});

test('a file that is missing, a folder or too large is refused with the cause', () => {
  expect(() => readText(join(scratch(), 'none'), 1024)).toThrow(/none cannot be read: there is no such file/);
  expect(() => readText(scratch(), 1024)).toThrow(/it is a folder/);
  expect(readText(fileOf('x'.repeat(1024)), 1024)).toHaveLength(1024);
  expect(() => readText(fileOf('x'.repeat(1025)), 1024)).toThrow(/larger than the 1 KiB/);
});

posixTest('an endless input is refused at the bound', () => {
  expect(() => readText('/dev/zero', 1024)).toThrow(/larger than/);
});

test('a write that fails leaves what was there, and no draft', () => {
  const path = fileOf('old');
  expect(() => createFile(path, 'new')).toThrow(/in the way/);
  mkdirSync(join(dirname(path), 'folder'));
  expect(() => replaceFile(join(dirname(path), 'folder'), 'new')).toThrow(/cannot be written/);
  expect(readFileSync(path, 'utf8')).toBe('old');
  expect(readdirSync(dirname(path)).sort()).toEqual(['file', 'folder']);
});
