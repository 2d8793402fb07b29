/** The reads and writes of `files.ts` for a running node, whose rounds must go on while the disk is slow or stuck. */
import { constants } from 'node:fs';
import * as fs from 'node:fs/promises';
import { dirname } from 'node:path';
import { codeOf } from '../errors.js';
import { cannotWrite } from './file-errors.js';
import { cannotRead, draftFor, textOf } from './files.js';
import { excuseFixedOwner, heirAmong, isRoot } from './ownership.js';

async function using<T>(
  path: string,
  flags: string | number,
  use: (file: fs.FileHandle) => Promise<T>,
): Promise<T> {
  const file = await fs.open(path, flags, 0o600);
  try {
    return await use(file);
  } finally {
    await file.close();
  }
}

/** Undefined if there is no such file. */
export async function readTextAsync(path: string, maxBytes: number): Promise<string | undefined> {
  let chunks: Buffer[];
  try {
    // Without the flag, a pipe in the file's place would hold the call until somebody wrote to it.
    chunks = await using(
      path,
      constants.O_RDONLY | constants.O_NONBLOCK,
      (file) => file.createReadStream({ end: maxBytes }).toArray() as Promise<Buffer[]>,
    );
  } catch (cause) {
    if (codeOf(cause) === 'ENOENT') return undefined;
    throw cannotRead(path, cause);
  }
  return textOf(Buffer.concat(chunks), path, maxBytes);
}

async function keepOwner(path: string, chown: (uid: number, gid: number) => Promise<void>): Promise<void> {
  if (!isRoot()) return;
  const heir = heirAmong(await fs.lstat(path).catch(() => undefined), await fs.stat(dirname(path)));
  if (heir) await chown(heir.uid, heir.gid).catch(excuseFixedOwner);
}

export async function makeSubfolderAsync(path: string): Promise<void> {
  try {
    await fs.mkdir(path, 0o700);
    await keepOwner(path, (uid, gid) => fs.lchown(path, uid, gid));
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw cannotWrite(path, error);
  }
}

export async function replaceFileAsync(path: string, text: string): Promise<void> {
  const draft = draftFor(path);
  try {
    await using(draft, 'wx', async (file) => {
      await keepOwner(path, (uid, gid) => file.chown(uid, gid));
      await file.writeFile(text);
      await file.sync();
    });
    await fs.rename(draft, path);
    // Windows cannot open a folder, and journals the new name itself.
    if (process.platform !== 'win32') await using(dirname(path), 'r', (folder) => folder.sync());
  } catch (error) {
    // The first error is the one to tell.
    await fs.unlink(draft).catch(() => undefined);
    throw cannotWrite(path, error);
  }
}
