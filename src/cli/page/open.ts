/** `prifi open`, which is also what the entry among the user's applications runs. */
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { RunError } from '../../config/errors.js';
import { keyPath, readKey } from '../../config/home/key-file.js';
import { makeFolder } from '../../config/parse/files.js';
import type { Handler } from '../command.js';
import { print, remark } from '../output.js';
import { openInUsualBrowser, sessionOf } from './desktop.js';
import { askPage, startPage } from './page-process.js';

const START = { withinMs: 60_000, everyMs: 100 };

async function addressOfPage(dir: string): Promise<string> {
  for (let waited = 0; waited < START.withinMs; waited += START.everyMs) {
    const address = await askPage(dir, { type: 'open', session: sessionOf(process.env) });
    if (address !== undefined) return address;
    if (waited === 0) startPage(dir);
    await sleep(START.everyMs);
  }
  throw new RunError(
    "The member's page did not start.",
    'Run "prifi doctor". "prifi status" shows the same in words.',
  );
}

export const open: Handler = async (args) => {
  const dir = args.home();
  if (existsSync(keyPath(dir))) readKey(dir, 'client');
  else makeFolder(dir);
  const address = await addressOfPage(dir);
  if (!args.flag('print') && (await openInUsualBrowser(address))) {
    remark('Your page is opening in your usual browser.');
  } else {
    remark('Open this address in a browser on this machine. It works once, within two minutes:');
    print(address);
  }
  return 0;
};
