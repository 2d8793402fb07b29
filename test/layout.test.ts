/** What ESLint cannot see in one file alone. */
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from '@jest/globals';

const SOURCE = fileURLToPath(new URL('../src', import.meta.url));

/** For each source file, the files that it imports: for their types too, and with `import()`. */
const imports = new Map(
  readdirSync(SOURCE, { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => {
      const found = readFileSync(join(SOURCE, name), 'utf8').matchAll(/(?:from |import\()'(\.[^']*)\.js'/g);
      const resolve = ([, path]) => relative(SOURCE, join(SOURCE, dirname(name), `${path}.ts`));
      return [name, [...found].map(resolve)];
    }),
);

function reachableFrom(name) {
  const reached = new Set(imports.get(name));
  for (const each of reached) for (const next of imports.get(each)) reached.add(next);
  return reached;
}

test('no source file imports itself, however indirectly', () => {
  expect(imports.size).toBeGreaterThan(100);
  expect([...imports.keys()].filter((name) => reachableFrom(name).has(name))).toEqual([]);
});

test("the library's entry point reaches every role, and nothing of the command line", () => {
  const folders = new Set([...reachableFrom('index.ts')].map((name) => name.split(/[\\/]/)[0]));
  expect([...folders]).toEqual(expect.arrayContaining(['client', 'relay', 'guard']));
  expect(folders).not.toContain('cli');
});
