/**
 * Whether a browser can run in the namespaces of `prifi exec`. There no leak rests on its settings, so it may also
 * send the datagrams of a call.
 */
import { existsSync, realpathSync } from 'node:fs';
import { findObstacle } from '../exec/enclosure.js';
import type { Browser } from './find.js';

/** Each opens a port for a program outside, or names a display, which the namespaces would put out of reach. */
const NEEDS_OUTSIDE = /^\s*--?(remote-debugging-port|marionette|display)\b/i;

/** These start through services of the machine, whose sockets are hidden inside. */
function isSandboxed({ family, program }: Browser): boolean {
  if (/^\/snap\/|\/flatpak\//.test(program)) return true;
  // Ubuntu's programs of these names only start the snap.
  return (
    existsSync(`/snap/bin/${family}`) &&
    /^\/usr\/bin\/(snap|firefox|chromium-browser)$/.test(realpathSync(program))
  );
}

/** Undefined if it can. */
export async function whyNotEnclosed(
  browser: Browser,
  words: readonly string[],
  { DISPLAY = '' } = process.env,
): Promise<string | undefined> {
  if (process.platform !== 'linux') return 'Only Linux can do more.';
  if (isSandboxed(browser)) return 'It is a snap or a Flatpak, which cannot run in namespaces of PriFi.';
  const word = words.find((each) => NEEDS_OUTSIDE.test(each));
  if (word !== undefined) return `${word} needs this machine's own network.`;
  if (/^(?!unix:)[^:/]+:/.test(DISPLAY)) return "Its display is reached over this machine's own network.";
  const obstacle = await findObstacle();
  return obstacle && `${obstacle.problem} ${obstacle.nextStep}`;
}
