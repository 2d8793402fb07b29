/**
 * Removes files and folders. Node's own `rmSync` is not used: from Node 23 to 24.13 it fails on Windows for a path
 * that is not ASCII, as under many users' names, and a browser's profile or a key would be left behind.
 */
import { lstatSync, readdirSync, rmdirSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';

/** Another program still writes there, or on Windows still has a file open. */
const PASSING = ['ENOTEMPTY', 'EBUSY', 'EPERM'];
const RETRY_MS = 100;

const codeOf = (error: unknown): string => (error as NodeJS.ErrnoException).code ?? '';

function removeOnce(path: string): void {
  try {
    if (!lstatSync(path).isDirectory()) return unlinkSync(path);
    for (const name of readdirSync(path)) removeOnce(join(path, name));
    rmdirSync(path);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
  }
}

/** Follows no link, and takes a path that is gone already. Each retry first blocks the thread a little longer. */
export function remove(path: string, retries = 0): void {
  for (let attempt = 1; ; attempt++) {
    try {
      return removeOnce(path);
    } catch (error) {
      if (attempt > retries || !PASSING.includes(codeOf(error))) throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, attempt * RETRY_MS);
    }
  }
}
