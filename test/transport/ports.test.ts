import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { testnetBasePort } from '../../src/cli/base-port.js';

const filesIn = (folder, ending) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith(ending))
    .map((name) => `${folder}/${name}`);

test('no example, manual or message suggests port 7000, which AirPlay holds on macOS', () => {
  const files = [
    'README.md',
    ...filesIn('docs', '.md'),
    ...filesIn('examples', '.toml'),
    ...filesIn('src', '.ts'),
  ];
  expect(files.filter((file) => /(:|dport )7000\b/.test(readFileSync(file, 'utf8')))).toEqual([]);
});

test('a test network keeps its released ports wherever they can be had', () => {
  expect(['linux', 'win32', 'darwin'].map(testnetBasePort)).toEqual([7000, 7000, 7610]);
});
