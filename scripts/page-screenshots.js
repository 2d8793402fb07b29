// Makes the manual's pictures of the member's page, from made-up situations. With a folder, it writes every state
// there instead: light at a laptop's width, and dark at a phone's.
import { join } from 'node:path';
import { launchChromium } from '../build/harness/chromium.js';
import { ROOT } from '../build/harness/files.js';
import { openStage, STATES } from '../build/harness/page-states.js';

/** Each with the height at which it is cut. */
const IN_MANUAL = { welcome: 500, on: 570, 'too-few': 330, consent: 580, private: 430 };

const [, , folder] = process.argv;
const browser = await launchChromium();
const { page, show, close } = await openStage(browser);

async function shoot(path, colorScheme, width, height) {
  await page.emulateMedia({ colorScheme });
  await page.setViewportSize({ width, height: height ?? 300 });
  await page.screenshot({ path, fullPage: height === undefined, timeout: 120_000 });
}

for (const [name, [, markup]] of Object.entries(STATES)) {
  await show(markup);
  if (folder) {
    await shoot(join(folder, `${name}-light.png`), 'light', 760);
    await shoot(join(folder, `${name}-dark.png`), 'dark', 360);
  } else if (name in IN_MANUAL) {
    await shoot(join(ROOT, `docs/page-${name}.png`), 'light', 760, IN_MANUAL[name]);
  }
}
await browser.close();
close();
