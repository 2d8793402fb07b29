/** What a private browser gets beyond its way to the proxy: its own page, its look and the user's bookmarks. */
import { messageOf } from '../../config/errors.js';
import { remark } from '../output.js';
import { appearanceOf } from './appearance.js';
import { lendBookmarks } from './bookmarks.js';
import type { Family } from './find.js';
import { openStartPage } from './start-page.js';

export interface Furnishings {
  /** To append to the files of these names in the profile, after the launcher's. */
  readonly files: readonly (readonly [name: string, text: string])[];
  readonly args: readonly string[];
  readonly startPage: string;
  /** Before the profile is removed. */
  close(): Promise<void>;
}

/** A browser works without its bookmarks, and its profile has to go whatever becomes of them. */
function orWarn<T>(what: string, action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    remark(`Warning: the bookmarks were not ${what}. ${messageOf(error)}`);
    return undefined;
  }
}

export function furnish(home: string, family: Family, profile: string, persona: string): Furnishings {
  const bookmarks = orWarn('read', () => lendBookmarks(home, family, profile));
  const page = openStartPage(home, profile, persona);
  const { files, args } = appearanceOf(family, page.address);
  return {
    files: [...Object.entries(files), ...Object.entries(bookmarks?.files ?? {})],
    args,
    startPage: page.address,
    async close() {
      await page.close();
      orWarn('saved', () => bookmarks?.takeBack());
    },
  };
}
