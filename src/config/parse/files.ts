/**
 * The reading and writing of PriFi's own files. A read is bounded and gives the same text however an editor saved it. A
 * write is whole or absent, even after a power cut.
 */
import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { codeOf, ConfigError } from '../errors.js';
import { cannotWrite, causeOf } from './file-errors.js';
import { keepOwner } from './ownership.js';
import { readAtMost, type Origin } from './read-bytes.js';

/** Each line costs a reader far more than its bytes, so a file's largest size also bounds its lines. */
const BYTES_PER_LINE_END = 16;

function hasMoreLineEnds(bytes: Buffer, most: number): boolean {
  let count = 0;
  for (const end of [0x0a, 0x0d]) {
    for (let at = bytes.indexOf(end); at >= 0 && count <= most; at = bytes.indexOf(end, at + 1)) count++;
  }
  return count > most;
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

export function cannotRead(path: string, cause: unknown): ConfigError {
  const problem = `${path} cannot be read: ${causeOf(cause)}.`;
  return new ConfigError(problem, 'Check the path, and who owns the file.', { cause });
}

export function readText(path: string, maxBytes: number, origin: Origin = 'stored'): string {
  let bytes: Buffer;
  try {
    bytes = readAtMost(path, maxBytes + 1, origin);
  } catch (cause) {
    throw cannotRead(path, cause);
  }
  return textOf(bytes, path, maxBytes);
}

export function textOf(bytes: Buffer, path: string, maxBytes: number): string {
  if (bytes.length > maxBytes) {
    const limit = maxBytes >= 2 ** 20 ? `${maxBytes / 2 ** 20} MiB` : `${maxBytes / 1024} KiB`;
    throw new ConfigError(`${path} is larger than the ${limit} allowed.`, 'Check that it is the right file.');
  }
  if (hasMoreLineEnds(bytes, maxBytes / BYTES_PER_LINE_END))
    throw new ConfigError(`${path} has too many lines.`, 'Check that it is the right file.');
  return decodeText(bytes);
}

/** Node's recursive `mkdirSync` reports a read-only disk or a full quota as a missing folder. */
function makeWithParents(path: string): void {
  if (fs.statSync(path, { throwIfNoEntry: false })?.isDirectory()) return;
  if (dirname(path) !== path) makeWithParents(dirname(path));
  try {
    fs.mkdirSync(path, 0o700);
  } catch (error) {
    if (codeOf(error) !== 'EEXIST' || !fs.statSync(path).isDirectory()) throw error;
  }
}

/** Folders that this makes are open to their owner alone. A `subfolder` belongs to the owner of the home above it. */
export function makeFolder(path: string, kind: 'home' | 'subfolder' = 'home'): void {
  try {
    makeWithParents(path);
    if (kind === 'subfolder') keepOwner(path);
  } catch (error) {
    throw cannotWrite(path, error);
  }
}

function sync(file: number, fill?: (file: number) => void): void {
  try {
    fill?.(file);
    fs.fsyncSync(file);
  } finally {
    fs.closeSync(file);
  }
}

export const draftFor = (path: string): string => join(dirname(path), `.prifi-${randomUUID()}.tmp`);

function write(path: string, text: string, mode: number, publish: (draft: string) => void): void {
  const draft = draftFor(path);
  try {
    sync(fs.openSync(draft, 'wx', mode), (file) => {
      keepOwner(path, (uid, gid) => fs.fchownSync(file, uid, gid));
      fs.writeFileSync(file, text);
    });
    publish(draft);
    // Windows cannot open a folder, and journals the new name itself.
    if (process.platform !== 'win32') sync(fs.openSync(dirname(path), 'r'));
  } catch (error) {
    throw cannotWrite(path, error);
  } finally {
    try {
      fs.unlinkSync(draft);
    } catch {
      // It was renamed or never made, or the disk has failed, which the first error tells.
    }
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
