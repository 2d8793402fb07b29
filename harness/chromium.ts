/** Headless Chromium that reaches 127.0.0.1, and can find no other address. */
import type { Browser } from 'playwright-core';
import { findProgram } from './files.js';
import { portOf } from './ports.js';
import { dropFavour } from './priority.js';
import type { ProxyAddress } from './socks.js';

const through = (proxy: ProxyAddress): string[] => [
  `--proxy-server=socks5://127.0.0.1:${portOf(proxy)}`,
  // Only loopback goes through the proxy. It would carry out the browser's own requests, such as for updates.
  '--proxy-bypass-list=*;<-loopback>',
];

/** Its pages load through `proxy`, or directly if there is none. */
export async function launchChromium(proxy?: ProxyAddress): Promise<Browser> {
  const { chromium } = await import('playwright-core');
  const executablePath = process.env.CHROMIUM ?? findProgram('chromium', 'chromium-browser', 'google-chrome');
  const args = [
    ...(proxy === undefined ? ['--no-proxy-server'] : through(proxy)),
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
    '--disable-gpu',
    '--disable-quic',
    '--no-first-run',
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-sync',
  ];
  const restore = dropFavour();
  return chromium.launch({ executablePath, args }).finally(restore);
}
