/** Where things are: this repository, installed programs and scratch folders. */
import { accessSync, constants, existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const above = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

/** Jest runs this file in `harness/`. Everything else runs its transpiled copy in `build/harness/`. */
export const ROOT = existsSync(above('../package.json')) ? above('..') : above('../..');

/** This tree's `prifi`. It runs what was last built. */
export const PRIFI = join(ROOT, 'bin/prifi.js');

const folders = new Set<string>();
process.on('exit', () => {
  for (const folder of folders) rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
});

/** A folder that goes at `remove`, or else when this process ends. */
export function scratchFolder(): { path: string; remove: () => void } {
  const path = mkdtempSync(join(tmpdir(), 'prifi-'));
  folders.add(path);
  const remove = (): void => {
    if (folders.delete(path)) rmSync(path, { recursive: true, force: true });
  };
  return { path, remove };
}

/** The path of the first of these programs that is installed. */
export function findProgram(...names: string[]): string {
  const places = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  for (const path of names.flatMap((name) => places.map((place) => join(place, name)))) {
    try {
      accessSync(path, constants.X_OK);
      return path;
    } catch {
      // Not in this place.
    }
  }
  throw new Error(`${names[0]} is not installed`);
}
