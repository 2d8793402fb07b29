/** The docs name files, functions and each other's headings. These tests fail when one of those moves. */
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from '@jest/globals';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const PAGES = ['README.md', ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`)].filter((name) =>
  name.endsWith('.md'),
);

const exists = (path) => existsSync(join(ROOT, path));
const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const proseOf = (page) => read(page).replace(/^```[^]*?^```/gm, '');
const matchesIn = (page, pattern) => [...proseOf(page).matchAll(pattern)].map(([, found]) => found);
const inAllPages = (pattern) =>
  PAGES.flatMap((page) => matchesIn(page, pattern).map((found) => ({ page, found })));

/** GitHub's anchor for each heading. */
const anchorsOf = (page) =>
  matchesIn(page, /^#+ (.*)$/gm).map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-'),
  );

/** Whether the source declares a function, class, constant or method of that name. A mere call does not count. */
const declares = (source, name) =>
  new RegExp(
    `^(export )?(async )?(function|class|const|interface|type) ${name}\\b|^  (private |get |async )*${name}[(<](?!.*;$)`,
    'm',
  ).test(source);

test('every path of the repository that the docs name exists', () => {
  const paths = inAllPages(/`((?:src|test|harness|bench|docs|scripts|examples)\/[\w./-]+)`/g);
  expect(paths.length).toBeGreaterThan(50);
  expect(paths.filter(({ found }) => !exists(found))).toEqual([]);
});

test('every relative link leads to a file, and its anchor to a heading there', () => {
  const links = inAllPages(/\]\((?![a-z]+:)([^)\s]+)\)/g);
  const broken = links.filter(({ page, found }) => {
    const [path, anchor] = found.split('#');
    const target = path ? join(dirname(page), path) : page;
    return !exists(target) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
  });
  expect(links.length).toBeGreaterThan(50);
  expect(broken).toEqual([]);
});

test('every function in the table from the paper to the code is declared in the file beside it', () => {
  const rows = [...read('docs/paper.md').matchAll(/^\|.*\| `(src\/[^`]+)` +\|(.*)\|$/gm)];
  const missing = rows.flatMap(([, file, cell]) => {
    const names = cell.split(',').flatMap((name) => name.trim().replaceAll('`', '').split('.'));
    return names.filter((name) => !declares(read(file), name)).map((name) => `${name} in ${file}`);
  });
  expect(rows).toHaveLength(matchesIn('docs/paper.md', /^\|.*(src\/)/gm).length);
  expect(rows.length).toBeGreaterThan(50);
  expect(missing).toEqual([]);
});

test('that table has a row for every rule that the security page promises', () => {
  const rulesIn = (page) => matchesIn(page, /^\| (R\d+)\b/gm);
  expect(rulesIn('docs/security.md')).toContain('R18');
  expect(rulesIn('docs/paper.md')).toEqual(rulesIn('docs/security.md'));
});
