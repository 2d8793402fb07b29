/** `prifi browser`: a browser behind the running client's proxy, on a profile that goes when it closes. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ConfigError, messageOf, RunError } from '../../config/errors.js';
import { openHome } from '../../config/home/home.js';
import { ask } from '../../node/control-requests.js';
import { aborted, interruption } from '../../system/signals.js';
import { parseAddress, type Address } from '../../transport/address.js';
import type { Handler } from '../command.js';
import { remark } from '../output.js';
import { chromium } from './chromium.js';
import { findBrowser, profileParent } from './find.js';
import { firefox } from './firefox.js';
import type { Launch } from './launch.js';

const LAUNCHERS = { chromium, firefox };
const KEPT_LOG_LENGTH = 400;

async function proxyOf(dir: string): Promise<Address> {
  const { config } = openHome(dir, 'client');
  if (config.socksUser !== undefined) {
    throw new ConfigError(
      'The proxy asks for a password, which a browser cannot be given.',
      'Take socks_user and socks_password out of config.toml, and restart the client.',
    );
  }
  // Ask the running node for its port. If the port came from the settings and no node ran, another program might
  // be listening there.
  const status = await ask(dir, 'status');
  if (status.state !== 'ready') remark(`No page will load until the client is ready. ${status.reason ?? ''}`);
  return parseAddress(status.role === 'client' ? status.socks : config.socks);
}

function refuseReserved(extra: readonly string[], { reserved }: Launch): void {
  const word = extra.find((each) => reserved.test(/^\s*(?:--?|\/)([^=:]+)/.exec(each)?.[1]?.trim() ?? ''));
  if (word === undefined) return;
  throw new ConfigError(`${word} could send the browser around the proxy.`, 'Leave it out.');
}

async function run(program: string, launch: Launch, extra: readonly string[]): Promise<void> {
  const signal = interruption();
  const page = extra.some((word) => /^[a-z]+:/i.test(word)) ? [] : ['about:blank'];
  const child = spawn(program, [...launch.args, ...extra, ...page], {
    env: { ...process.env, ...launch.env },
    stdio: ['ignore', 'inherit', 'pipe'],
  });
  let log = '';
  child.stderr.setEncoding('utf8').on('data', (text: string) => (log = (log + text).slice(-KEPT_LOG_LENGTH)));
  void aborted(signal).then(() => child.kill());
  const nextStep = 'Check that it starts by itself, or choose another with --browser.';
  // Wait for `close`, not `exit`: the browser's child processes keep the pipe open, and write to the profile
  // until they end.
  await once(child, 'close').catch((cause: unknown) => {
    throw new RunError(`${program} did not start: ${messageOf(cause)}.`, nextStep, { cause });
  });
  if (child.exitCode === 0 || signal.aborted) return;
  const end = child.signalCode ?? `status ${String(child.exitCode)}`;
  throw new RunError(`${program} ended with ${end}. ${log.replace(/\s+/g, ' ')}`.trim(), nextStep);
}

export const browser: Handler = async (args) => {
  const { family, program } = findBrowser(args.optionalText('browser'));
  const proxy = await proxyOf(args.home());
  const parent = profileParent(family);
  mkdirSync(parent, { recursive: true });
  const profile = mkdtempSync(join(parent, 'prifi-browser-'));
  try {
    const launch = LAUNCHERS[family](profile, proxy);
    refuseReserved(args.texts('--'), launch);
    for (const [name, text] of Object.entries(launch.files)) {
      mkdirSync(dirname(join(profile, name)), { recursive: true });
      writeFileSync(join(profile, name), text);
    }
    remark(`Opening ${program} behind the proxy. Its profile is removed when it closes.`);
    await run(program, launch, args.texts('--'));
    return 0;
  } finally {
    rmSync(profile, { recursive: true, force: true, maxRetries: 10 });
  }
};
