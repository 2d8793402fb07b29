/** A desktop made of scripts, and the member's page in Chromium. */
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PRIFI } from '../../../harness/files.js';
import { cleanEnvironment, launchScript } from '../../../harness/processes.js';
import { until } from '../../../harness/waiting.js';

export const WAIT = { withinMs: 60_000 };

/** Its programs are in `folder`, and note their words there. As under systemd, only `systemctl` knows the display. */
export function scriptedDesktop(folder) {
  const program = (name, body = '') =>
    writeFileSync(join(folder, name), `#!/bin/sh\necho "$DISPLAY $*" >> "$0.log"\n${body}\n`, {
      mode: 0o755,
    });
  program('xdg-open');
  program('notify-send');
  program('systemctl', 'echo DISPLAY=:77');
  program('chromium', 'while [ -e "$0" ]; do sleep 0.2; done');
  const env = cleanEnvironment({
    PATH: `${folder}:${process.env.PATH}`,
    TMPDIR: folder,
    DISPLAY: '',
    WAYLAND_DISPLAY: '',
  });
  const noted = (name) =>
    existsSync(join(folder, `${name}.log`)) ? readFileSync(join(folder, `${name}.log`), 'utf8') : '';
  return {
    env,
    noted,
    notes: (name, pattern) => until(`${pattern} from ${name}`, () => pattern.exec(noted(name)), WAIT),
    /** Runs `prifi open`, and shows the address that the usual browser was given. */
    async open(home, browser) {
      await launchScript('open', PRIFI, ['open', '--home', home], { env }).ended;
      const address = noted('xdg-open').trim().split(' ').at(-1);
      const page = await browser.newPage();
      page.setDefaultTimeout(WAIT.withinMs);
      await page.goto(address);
      return { page, address };
    },
  };
}

export const heading = (page, name) => page.getByRole('heading', { level: 1, name, exact: true }).waitFor();

/** By keyboard. `confirmed` buttons ask first, with the focus on "Cancel". */
export async function press(page, name, confirmed = false) {
  await page.getByRole('main').getByRole('button', { name }).press('Enter');
  if (!confirmed) return;
  await page.getByRole('dialog').waitFor();
  await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');
}

/** The page and what its buttons start outlive `prifi open`. They are known by the test's own folder in their words. */
export function processesIn(folder, word = '') {
  return readdirSync('/proc')
    .filter((pid) => {
      try {
        const words = readFileSync(`/proc/${pid}/cmdline`, 'utf8');
        return words.includes(folder) && words.includes(word);
      } catch {
        return false;
      }
    })
    .map(Number);
}
