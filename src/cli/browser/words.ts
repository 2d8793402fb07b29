/** What of the user's words and environment reaches the browser. A flag that is not known to be safe does not. */
import { ConfigError } from '../../config/errors.js';
import type { Launcher } from './launch.js';

/** A browser hands other schemes to other programs, which know nothing of the proxy. */
const SAFE_SCHEMES = new Set(['http', 'https', 'about', 'blob', 'chrome', 'data', 'file']);
/** Neither a drive, as in `C:\`, nor a host with a port. */
const SCHEME = /^([a-z][a-z\d+.-]+):(?!\d+(?:[/?#]|$))/i;
/** A file on another machine, which the system would fetch directly. */
const SHARED_FILE = /^(?:file:)?[\\/]{2}(?![\\/][^\\/]|[\\/]?$|localhost\/)/i;

function isSafePage(word: string): boolean {
  // Browsers skip tabs and line breaks inside an address.
  const page = word.replace(/[\t\r\n]/g, '').replace(/^view-source:/i, '');
  const scheme = SCHEME.exec(page)?.[1]?.toLowerCase();
  return (scheme === undefined || SAFE_SCHEMES.has(scheme)) && !SHARED_FILE.test(page);
}

function isSafe(word: string, { safeFlags }: Launcher, platform: NodeJS.Platform): boolean {
  const flag = platform === 'win32' ? /^(?:--?|\/)([^=]*)=?(.*)/s : /^--?([^=]*)=?(.*)/s;
  const [, name, value = ''] = flag.exec(word) ?? [];
  if (name === undefined) return isSafePage(word);
  // The value of a flag such as `--app` is a page too. That of `--user-agent` is any text.
  return safeFlags.includes(name.toLowerCase()) && (name === 'user-agent' || isSafePage(value));
}

export function refuseUnsafe(
  words: readonly string[],
  launcher: Launcher,
  platform = process.platform,
): void {
  // Chromium trims a word before it looks for the dashes.
  const word = words.find((each) => !isSafe(each.trim(), launcher, platform));
  if (word === undefined) return;
  throw new ConfigError(
    `${word.slice(0, 80)} is not known to be safe: it could send the browser around the proxy.`,
    `Leave it out. Web addresses and local files are allowed, and these flags: --${launcher.safeFlags.join(', --')}.`,
  );
}

export const safeEnvironment = ({ overriding }: Launcher): NodeJS.ProcessEnv =>
  Object.fromEntries(Object.entries(process.env).filter(([name]) => !overriding.test(name)));
