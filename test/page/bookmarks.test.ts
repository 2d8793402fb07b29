import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from '@jest/globals';
import { FORMATS } from '../../src/cli/browser/bookmark-formats.js';
import { keepsBookmarks, lendBookmarks, setBookmarks } from '../../src/cli/browser/bookmarks.js';
import { scratch } from '../support/homes.js';

/** Version 1, as users have it stored. Never change it. */
const STORED =
  '{"version":1,"bookmarks":[{"folders":["A & <B>"],"name":"\\"Café\\"","url":"https://a.example/?x=1&y=2"}]}\n';
const [OLD] = JSON.parse(STORED).bookmarks;
const mark = (url) => ({ folders: [], name: 'new', url });

function homeWith(text) {
  const home = scratch();
  writeFileSync(join(home, 'bookmarks.json'), text);
  return home;
}
const storedIn = (home) => JSON.parse(readFileSync(join(home, 'bookmarks.json'), 'utf8')).bookmarks;

function browse(home, family) {
  const [profile, format] = [scratch(), FORMATS[family]];
  const lent = lendBookmarks(home, family, profile);
  function closeWith(bookmarks) {
    mkdirSync(dirname(join(profile, format.file)), { recursive: true });
    writeFileSync(join(profile, format.file), format.files(bookmarks, profile)[format.file]);
    lent.takeBack();
  }
  return { got: format.parse(lent.files[format.file]), closeWith };
}

test("two browsers that are open at once lose none of each other's changes", () => {
  const home = homeWith(STORED);
  const [one, two] = [browse(home, 'chromium'), browse(home, 'firefox')];
  expect([one.got, two.got]).toEqual([[OLD], [OLD]]);
  one.closeWith([mark('https://one.example/'), mark('javascript:alert(1)')]);
  two.closeWith([OLD, mark('https://two.example/')]);
  expect(storedIn(home)).toEqual([mark('https://one.example/'), mark('https://two.example/')]);
});

test('none is kept unless the user asks, or after they were forgotten', () => {
  const home = homeWith(STORED);
  const open = browse(home, 'chromium');
  setBookmarks(home, false);
  open.closeWith([OLD, mark('https://one.example/')]);
  expect([keepsBookmarks(home), browse(home, 'chromium').got]).toEqual([false, []]);
});

test.each(['{', '{"version":2,"bookmarks":[]}', '{"version":1,"bookmarks":[{}]}'])(
  '%s is refused by name',
  (text) => {
    expect(() => browse(homeWith(text), 'chromium')).toThrow(/bookmarks\.json cannot be read/);
  },
);
