/**
 * What root writes into another user's folder is given to that user. A home's files are open to their owner alone, so
 * one `sudo prifi join` would otherwise lock a service out of its own home.
 */
import { lchownSync, lstatSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { codeOf } from '../errors.js';

interface Owner {
  readonly uid: number;
  readonly gid: number;
}

export const isRoot = (): boolean => process.geteuid?.() === 0;

/** The owner of the file that is replaced, or else of its folder. Root is passed over: it can read them anyway. */
export const heirAmong = (file: Owner | undefined, folder: Owner): Owner | undefined =>
  [file, folder].find((owner) => owner && owner.uid !== 0);

/** Throws, unless the error says that this file system or container lets nobody change an owner. */
export function excuseFixedOwner(error: unknown): void {
  if (!['EPERM', 'EINVAL', 'ENOTSUP', 'ENOSYS'].includes(codeOf(error) ?? '')) throw error;
}

/** Calls `chown` if what is about to be at `path` must be given away. */
export function keepOwner(
  path: string,
  chown = (uid: number, gid: number): void => lchownSync(path, uid, gid),
): void {
  if (!isRoot()) return;
  const heir = heirAmong(lstatSync(path, { throwIfNoEntry: false }), statSync(dirname(path)));
  try {
    if (heir) chown(heir.uid, heir.gid);
  } catch (error) {
    excuseFixedOwner(error);
  }
}
