/**
 * Lets one process at a time compare a home's pin and then write its group file. Without it, a node that saves a file
 * in the background could put it over a newer one that `prifi join` wrote in between.
 */
import { mkdir, rmdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../errors.js';
import { cannotWrite } from '../parse/file-errors.js';

/** Two small writes take far less. A lock of this age was left by a process that was killed. */
const STALE_MS = 20_000;
const RETRY_MS = 20;

async function take(path: string): Promise<boolean> {
  try {
    await mkdir(path, 0o700);
    return true;
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw cannotWrite(path, error);
  }
  const made = await stat(path).catch(() => undefined);
  // The clock may have been set back since.
  if (made && Math.abs(Date.now() - made.mtimeMs) > STALE_MS) {
    await rmdir(path).catch((error: unknown) => {
      if (codeOf(error) !== 'ENOENT') throw cannotWrite(path, error);
    });
  }
  return false;
}

export async function withGroupLock<T>(dir: string, action: () => T | Promise<T>): Promise<T> {
  const path = join(dir, 'group.lock');
  while (!(await take(path))) await sleep(RETRY_MS);
  try {
    return await action();
  } finally {
    // If this fails, the lock goes stale.
    await rmdir(path).catch(() => undefined);
  }
}
