/** Each browser's file of bookmarks. Only names, addresses and folders pass: no dates of use, icons or identifiers. */
import { join } from 'node:path';
import { isTable } from '../../config/parse/values.js';
import { firefoxPreferences } from './appearance.js';
import type { Family } from './find.js';

export interface Bookmark {
  /** From the toolbar down. Those that were elsewhere come back on the toolbar. */
  readonly folders: readonly string[];
  readonly name: string;
  readonly url: string;
}

export interface Format {
  /** Inside the profile. The browser reads it at its start, and has written it by its end. */
  readonly file: string;
  files(bookmarks: readonly Bookmark[], profile: string): Record<string, string>;
  parse(text: string): Bookmark[];
}

/** Turns the list into a tree, with a function for each kind of node. */
function nest<T>(
  list: readonly Bookmark[],
  link: (each: Bookmark) => T,
  folder: (name: string, children: T[]) => T,
  depth = 0,
): T[] {
  const seen = new Set<string>();
  return list.flatMap((each) => {
    const name = each.folders[depth];
    if (name === undefined) return [link(each)];
    if (seen.has(name)) return [];
    seen.add(name);
    const within = list.filter(({ folders }) => folders[depth] === name);
    return [folder(name, nest(within, link, folder, depth + 1))];
  });
}

function childrenOf(node: unknown, folders: readonly string[]): Bookmark[] {
  const children: unknown[] = isTable(node) && Array.isArray(node.children) ? node.children : [];
  return children.flatMap((child) => {
    if (!isTable(child) || typeof child.name !== 'string') return [];
    const { name, url } = child;
    return typeof url === 'string' ? [{ folders, name, url }] : childrenOf(child, [...folders, name]);
  });
}

const chromium: Format = {
  file: 'Default/Bookmarks',
  files(bookmarks) {
    let id = 0;
    const folder = (name: string, children: object[]): object => ({
      type: 'folder',
      id: String(++id),
      name,
      children,
    });
    const bar = nest(
      bookmarks,
      ({ name, url }): object => ({ type: 'url', id: String(++id), name, url }),
      folder,
    );
    const roots = { bookmark_bar: folder('', bar), other: folder('', []), synced: folder('', []) };
    return { [this.file]: JSON.stringify({ version: 1, roots }) };
  },
  parse(text) {
    const file: unknown = JSON.parse(text);
    if (!isTable(file) || !isTable(file.roots)) throw new SyntaxError('it has no roots');
    return Object.values(file.roots).flatMap((root) => childrenOf(root, []));
  },
};

const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"' };
const unescaped = (text: string): string =>
  text.replace(
    /&(?:#(\d{1,3})|(amp|lt|gt|quot));/g,
    (_, code: string, name: string) => ENTITIES[name] ?? String.fromCharCode(Number(code)),
  );

/** The Netscape format, in the one way that Firefox writes it. */
const firefox: Format = {
  file: 'bookmarks.html',
  files(bookmarks, profile) {
    const text = (value: string): string => value.replace(/[&<>"]/g, (each) => `&#${each.charCodeAt(0)};`);
    const folder = (name: string, children: string[], mark = ''): string =>
      `<DT><H3${mark}>${text(name)}</H3>\n<DL><p>\n${children.join('')}</DL><p>\n`;
    const bar = nest(bookmarks, ({ name, url }) => `<DT><A HREF="${text(url)}">${text(name)}</A>\n`, folder);
    const head = '<!DOCTYPE NETSCAPE-Bookmark-file-1>\n<META CHARSET="UTF-8">\n<H1>Bookmarks</H1>\n';
    return {
      [this.file]: `${head}<DL><p>\n${folder('Toolbar', bar, ' PERSONAL_TOOLBAR_FOLDER="true"')}</DL>\n`,
      'user.js': firefoxPreferences({
        'browser.bookmarks.file': join(profile, this.file),
        'browser.places.importBookmarksHTML': true,
        'browser.bookmarks.autoExportHTML': true,
      }),
    };
  },
  parse(text) {
    const bookmarks: Bookmark[] = [];
    /** Undefined stands for one of Firefox's own folders. */
    const open: (string | undefined)[] = [];
    for (const [, marks, folder, url, name = ''] of text.matchAll(
      /<H3([^>]*)>([^<]*)|<A HREF="([^"]*)"[^>]*>([^<]*)|<\/DL>/g,
    )) {
      if (folder !== undefined) open.push(marks?.includes('_FOLDER=') ? undefined : unescaped(folder));
      else if (url === undefined) open.pop();
      else
        bookmarks.push({
          folders: open.filter((each) => each !== undefined),
          name: unescaped(name),
          url: unescaped(url),
        });
    }
    return bookmarks;
  },
};

export const FORMATS: Record<Family, Format> = { chromium, firefox };
