/**
 * The reading and writing of PriFi's own files. A read is bounded and gives the same text however an editor saved it. A
 * write is whole or absent, even after a power cut.
 */
import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { codeOf, ConfigError, messageOf, RunError } from '../errors.js';
import { readAtMost, type Origin } from './read-bytes.js';

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file or folder',
  EACCES: 'permission is denied',
  EPERM: 'permission is denied',
  EISDIR: 'it is a folder',
  ENOTDIR: 'a part of its path is not a folder',
  EEXIST: 'a file is in the way',
  ENAMETOOLONG: 'its name is too long',
  ENOSPC: 'the disk is full',
  EROFS: 'the file system is read-only',
};

const causeOf = (error: unknown): string => CAUSES[codeOf(error) ?? ''] ?? messageOf(error);

function cannotWrite(path: string, cause: unknown): Error {
  const problem = `${path} cannot be written: ${causeOf(cause)}.`;
  return ['ENOENT', 'EISDIR', 'ENOTDIR', 'EEXIST', 'ENAMETOOLONG'].includes(codeOf(cause) ?? '')
    ? new ConfigError(problem, 'Check the path.', { cause })
    : new RunError(problem, 'Check the owner of its folder, and the free space.', { cause });
}

function encodingOf(bytes: Buffer): 'utf8' | 'utf16le' | 'utf16be' {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf16be';
  // With no byte-order mark, detect UTF-16 by a zero byte: all our formats begin with an ASCII character.
  if (bytes[0] === 0) return 'utf16be';
  return bytes[1] === 0 ? 'utf16le' : 'utf8';
}

/** Lines end in `\n`. A byte that is no character becomes U+FFFD, which matters only where a value holds it. */
function decodeText(bytes: Buffer): string {
  const encoding = encodingOf(bytes);
  const units = encoding === 'utf8' ? bytes : Buffer.from(bytes.subarray(0, bytes.length & ~1));
  if (encoding === 'utf16be') units.swap16();
  const text = units.toString(encoding === 'utf8' ? 'utf8' : 'utf16le');
  const dosEnd = text.endsWith('\x1a') ? -1 : undefined;
  return text
    .slice(0, dosEnd)
    .replace(/\r\r?\n|\r/g, '\n')
    .replace(/^\ufeff+/gm, '');
}

export function readText(path: string, maxBytes: number, origin: Origin = 'stored'): string {
  let bytes: Buffer;
  try {
    bytes = readAtMost(path, maxBytes + 1, origin);
  } catch (cause) {
    const problem = `${path} cannot be read: ${causeOf(cause)}.`;
    throw new ConfigError(problem, 'Check the path, and who owns the file.', { cause });
  }
  if (bytes.length > maxBytes) {
    const limit = maxBytes >= 2 ** 20 ? `${maxBytes / 2 ** 20} MiB` : `${maxBytes / 1024} KiB`;
    throw new ConfigError(`${path} is larger than the ${limit} allowed.`, 'Check that it is the right file.');
  }
  return decodeText(bytes);
}

/** Folders that this makes are open to their owner alone. */
export function makeFolder(path: string): void {
  try {
    fs.mkdirSync(path, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw cannotWrite(path, error);
  }
}

function sync(path: string, flags: string, mode?: number, text?: string): void {
  const file = fs.openSync(path, flags, mode);
  try {
    if (text !== undefined) fs.writeFileSync(file, text);
    fs.fsyncSync(file);
  } finally {
    fs.closeSync(file);
  }
}

function write(path: string, text: string, mode: number, publish: (draft: string) => void): void {
  const draft = join(dirname(path), `.prifi-${randomUUID()}.tmp`);
  try {
    sync(draft, 'wx', mode, text);
    publish(draft);
    // Windows cannot open a folder, and journals the new name itself.
    if (process.platform !== 'win32') sync(dirname(path), 'r');
  } catch (error) {
    throw cannotWrite(path, error);
  } finally {
    if (fs.existsSync(draft)) fs.unlinkSync(draft);
  }
}

export function replaceFile(path: string, text: string, mode = 0o600): void {
  write(path, text, mode, (draft) => fs.renameSync(draft, path));
}

/** Fails if the file is there: unlike a rename, a link never replaces. */
export function createFile(path: string, text: string): void {
  write(path, text, 0o600, (draft) => {
    try {
      fs.linkSync(draft, path);
    } catch (error) {
      if (codeOf(error) === 'EEXIST') throw error;
      // FAT and some network file systems have no links.
      fs.copyFileSync(draft, path, fs.constants.COPYFILE_EXCL);
    }
  });
}
