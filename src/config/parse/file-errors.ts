/** Why the system refused a file, and the one step that mends that cause. */
import { constants } from 'node:os';
import { codeOf, ConfigError, fieldOf, messageOf, RunError } from '../errors.js';

const CHECK_PATH = 'Check the path.';

const FAILURES: Readonly<Record<string, readonly [cause: string, nextStep: string]>> = {
  ENOENT: ['there is no such file or folder', CHECK_PATH],
  EISDIR: ['it is a folder', CHECK_PATH],
  ENOTDIR: ['a part of its path is not a folder', CHECK_PATH],
  EEXIST: ['a file is in the way', CHECK_PATH],
  ENAMETOOLONG: ['its name is too long', CHECK_PATH],
  ELOOP: ['the links in its path form a loop', CHECK_PATH],
  EACCES: [
    'permission is denied',
    'Run this as the owner of its folder, and check that the owner may write there.',
  ],
  EPERM: [
    'permission is denied',
    "Check whether it is locked, immutable or another user's, and whether its file system allows this.",
  ],
  ENOSPC: ['the disk is full', 'Free some space on it.'],
  EDQUOT: ["this user's disk quota is used up", 'Free some space, or have the quota raised.'],
  EFBIG: ['it exceeds the limit on the size of files', 'Raise the limit that "ulimit -f" shows.'],
  EROFS: ['the file system is read-only', 'Mount it for writing, or use a folder on another disk.'],
  EIO: ['the disk reports an error', "Look at the system's log, and check the disk."],
  EMFILE: ['this process has too many files open', 'Raise the limit that "ulimit -n" shows.'],
  ENFILE: ['this machine has too many files open', 'Close some programs.'],
};

/** Node has no name for some errors, such as a full quota, and gives only their number. */
function failureOf(error: unknown): (typeof FAILURES)[string] | undefined {
  const number = -Number(fieldOf(error, 'errno'));
  const name = Object.entries(constants.errno).find(([, each]) => each === number)?.[0];
  return FAILURES[codeOf(error) ?? ''] ?? FAILURES[name ?? ''];
}

export const causeOf = (error: unknown): string => failureOf(error)?.[0] ?? messageOf(error);

export const nextStepFor = (error: unknown): string =>
  failureOf(error)?.[1] ?? 'Check that the folder is on a local disk, and that the disk works.';

export function cannotWrite(path: string, cause: unknown): Error {
  const nextStep = nextStepFor(cause);
  const Kind = nextStep === CHECK_PATH ? ConfigError : RunError;
  return new Kind(`${path} cannot be written: ${causeOf(cause)}.`, nextStep, { cause });
}
