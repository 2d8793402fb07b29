/** The bookmarks that outlast a private browser. They are kept only while the home has their file, which the user asks for. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ConfigError, messageOf } from '../../config/errors.js';
import { readText, replaceFile } from '../../config/parse/files.js';
import { isTable } from '../../config/parse/values.js';
import { remove } from '../../system/remove.js';
import { FORMATS, type Bookmark } from './bookmark-formats.js';
import type { Family } from './find.js';

const VERSION = 1;
const MAX_BYTES = 16 * 2 ** 20;

const pathIn = (home: string): string => join(home, 'bookmarks.json');
const keyOf = ({ folders, name, url }: Bookmark): string => JSON.stringify([folders, name, url]);
/** A `javascript:` or `file:` address would carry more than a site's name into the next persona. */
const isOfTheWeb = ({ url }: Bookmark): boolean => /^https?:\/\//i.test(url);

const isBookmark = (value: unknown): value is Bookmark =>
  isTable(value) &&
  Array.isArray(value.folders) &&
  [value.name, value.url, ...(value.folders as unknown[])].every((each) => typeof each === 'string');

export const keepsBookmarks = (home: string): boolean => existsSync(pathIn(home));

function read(home: string): Bookmark[] {
  const text = readText(pathIn(home), MAX_BYTES);
  try {
    const file: unknown = JSON.parse(text);
    if (!isTable(file) || file.version !== VERSION) throw new Error('it is of another version');
    if (!Array.isArray(file.bookmarks) || !file.bookmarks.every(isBookmark)) throw new Error('it is damaged');
    return file.bookmarks.filter(isOfTheWeb);
  } catch (cause) {
    const problem = `The bookmarks in ${pathIn(home)} cannot be read: ${messageOf(cause)}.`;
    throw new ConfigError(problem, 'Restore that file, or have PriFi forget the bookmarks.', { cause });
  }
}

function write(home: string, bookmarks: readonly Bookmark[]): void {
  const text = `${JSON.stringify({ version: VERSION, bookmarks })}\n`;
  if (Buffer.byteLength(text) > MAX_BYTES) throw new RangeError('there are too many');
  replaceFile(pathIn(home), text);
}

export function setBookmarks(home: string, keep: boolean): void {
  if (!keep) remove(pathIn(home));
  else if (!keepsBookmarks(home)) write(home, []);
}

export interface LentBookmarks {
  /** To append to the launcher's. */
  readonly files: Readonly<Record<string, string>>;
  /** Once the browser has gone. Only its own additions and removals count, since another may have closed meanwhile. */
  takeBack(): void;
}

export function lendBookmarks(home: string, family: Family, profile: string): LentBookmarks {
  const format = FORMATS[family];
  const lent = keepsBookmarks(home) ? read(home) : [];
  return {
    // Also if none is kept yet, since the user may ask for that while this browser is open.
    files: format.files(lent, profile),
    takeBack() {
      const path = join(profile, format.file);
      if (!keepsBookmarks(home) || !existsSync(path)) return;
      const left = format.parse(readText(path, MAX_BYTES)).filter(isOfTheWeb);
      const [before, after] = [new Set(lent.map(keyOf)), new Set(left.map(keyOf))];
      const kept = read(home).filter((each) => after.has(keyOf(each)) || !before.has(keyOf(each)));
      const added = left.filter((each) => !before.has(keyOf(each)));
      write(home, [...new Map([...kept, ...added].map((each) => [keyOf(each), each])).values()]);
    },
  };
}
