/** What a Unix shell does to a path before PriFi sees it, for the shells of Windows, which pass `*` and `~` on. */
import { existsSync, readdirSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, dirname, join } from 'node:path';

/** A path that exists as it is written is left alone, here and below. */
export const expandTilde = (path: string): string =>
  /^~([/\\]|$)/.test(path) && !existsSync(path) ? join(homedir(), path.slice(1)) : path;

/** Each piece takes its first place after the one before, so no pattern makes the search backtrack. */
function matches(name: string, pattern: string): boolean {
  const [first = '', ...middle] = pattern.split('*');
  const last = middle.pop() ?? '';
  let end = first.length;
  for (const piece of middle) {
    const start = name.indexOf(piece, end);
    if (start < 0) return false;
    end = start + piece.length;
  }
  return name.startsWith(first) && name.slice(end).endsWith(last);
}

/** Expands `*` in the last part of a path. As in a shell, it skips hidden files, and stays if nothing matches. */
export function expandStar(word: string): string[] {
  const path = expandTilde(word);
  const [folder, pattern] = [dirname(path), basename(path)];
  if (!pattern.includes('*') || existsSync(path)) return [path];
  const names = existsSync(folder) && statSync(folder).isDirectory() ? readdirSync(folder) : [];
  const found = names.filter(
    (name) => name.startsWith('.') === pattern.startsWith('.') && matches(name, pattern),
  );
  return found.length > 0 ? found.sort().map((name) => join(folder, name)) : [path];
}
