/**
 * A private browser's own page, as files in its profile. No web site can open, frame or time a local file, no relay can
 * forge one, and no other user can enter the profile. It shows wherever the browser runs, even with no network at all.
 */
import { mkdtempSync, writeFileSync } from 'node:fs';
import { rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { followFeed, type FeedState } from '../../node/feed.js';
import { html } from '../../system/markup.js';
import { asset, shell } from '../page/parts.js';
import { privateView } from '../page/private-view.js';
import { labelOf } from '../page/words.js';

/** The page takes a state that is much older than this to mean that PriFi has gone. */
const REFRESH_MS = 2000;
const POLICY = html`<meta
  http-equiv="content-security-policy"
  content="default-src 'none'; script-src file:; style-src file:; img-src data:"
/>`;

export interface StartPage {
  readonly address: string;
  /** Resolves once nothing more will be written. */
  close(): Promise<void>;
}

export function openStartPage(home: string, profile: string, persona: string): StartPage {
  // A name that nobody can guess, since a downloaded page could load `state.js` if it knew where that is.
  const folder = mkdtempSync(join(profile, 'page-'));
  const [index, state, draft] = [join(folder, 'PriFi.html'), join(folder, 'state.js'), join(folder, 'draft')];
  for (const name of ['page.css', 'update.js', 'private.js'])
    writeFileSync(join(folder, name), asset(`page/${name}`));
  writeFileSync(index, shell('private', labelOf(persona), POLICY));

  let markup = '';
  let writing: Promise<unknown> | undefined;
  function write(): void {
    writing ??= writeFile(draft, `report(${JSON.stringify({ time: Date.now(), markup })});\n`)
      .then(() => rename(draft, state))
      // On Windows the browser may have the file open. The next write mends that.
      .catch(() => undefined)
      .finally(() => (writing = undefined));
  }
  function show(feed?: FeedState): void {
    const { source } = privateView(feed, persona);
    if (source === markup) return;
    markup = source;
    write();
  }

  show();
  const timer = setInterval(write, REFRESH_MS);
  // The command itself notices a client that has gone, and closes the browser.
  const stopFollowing = followFeed(home, (feed) => show(feed === 'not-running' ? undefined : feed));
  return {
    address: pathToFileURL(index).href,
    async close() {
      clearInterval(timer);
      stopFollowing();
      await writing;
    },
  };
}
