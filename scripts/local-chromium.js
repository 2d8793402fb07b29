// Headless Chromium that reaches 127.0.0.1 directly, and can find no other address.
import { chromium } from 'playwright-core';
import { findProgram } from '../bench/support/processes.js';

export const launchLocalChromium = () =>
  chromium.launch({
    executablePath: process.env.CHROMIUM ?? findProgram('chromium', 'chromium-browser', 'google-chrome'),
    args: [
      '--no-proxy-server',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
      '--disable-gpu',
      '--disable-quic',
    ],
  });
