/** Headless Chromium that reaches loopback through a SOCKS port, and reaches nothing else at all. */
import { dropFavour, findProgram } from './processes.js';

export async function launchChromium(socks) {
  const { chromium } = await import('playwright-core');
  const restore = dropFavour();
  const browser = chromium.launch({
    executablePath: process.env.CHROMIUM ?? findProgram('chromium', 'chromium-browser', 'google-chrome'),
    args: [
      `--proxy-server=socks5://127.0.0.1:${socks}`,
      // The browser's own errands skip the proxy, which would carry them out, and then find no address.
      '--proxy-bypass-list=*;<-loopback>',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
      '--disable-gpu',
      '--disable-quic',
      '--no-first-run',
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
    ],
  });
  return browser.finally(restore);
}
