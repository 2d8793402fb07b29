/** The vectors that the package ships for other implementations. The product must give what each of them expects. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { ROOT } from '../../harness/files.js';
import { FULL_LABELS } from '../../src/protocol/crypto/labels.js';
import { fromJson, KINDS, toJson } from './vectors/kinds.js';

const FOLDER = join(ROOT, 'docs/vectors');
const files = readdirSync(FOLDER).map((name) => ({
  name,
  ...fromJson(readFileSync(join(FOLDER, name), 'utf8')),
}));
const all = files.flatMap(({ vectors }) => vectors);

describe.each(files)('$name', ({ common, vectors }) => {
  test.each(vectors)('$kind: $name', ({ kind, given, expect: expected }) => {
    expect(toJson(KINDS[kind]({ ...common, ...given }))).toEqual(toJson(expected));
  });
});

test('every kind and every label has a vector, and the docs explain every kind', () => {
  expect(new Set(all.map(({ kind }) => kind))).toEqual(new Set(Object.keys(KINDS)));
  expect(all.map((vector) => vector.expect.fullLabel)).toEqual(
    expect.arrayContaining([...FULL_LABELS.values()]),
  );
  const page = readFileSync(join(ROOT, 'docs/vectors.md'), 'utf8');
  expect(Object.keys(KINDS).filter((kind) => !page.includes(`\`${kind}\``))).toEqual([]);
});
