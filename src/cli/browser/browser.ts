/** `prifi browser`: a browser with a persona and a profile of its own, which both go when it closes. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ConfigError, messageOf, RunError } from '../../config/errors.js';
import { openHome } from '../../config/home/home.js';
import { inOneLine } from '../../node/causes.js';
import { ask, borrowPersona } from '../../node/control-requests.js';
import { aborted, interruption } from '../../system/signals.js';
import type { Address } from '../../transport/address.js';
import type { Handler } from '../command.js';
import { remark } from '../output.js';
import { chromium } from './chromium.js';
import { findBrowser, profileParent } from './find.js';
import { firefox } from './firefox.js';
import type { Launch } from './launch.js';
import { openOwnPort } from './own-port.js';

const LAUNCHERS = { chromium, firefox };
const KEPT_LOG_LENGTH = 400;
/** How long a browser has to close when it is asked to. */
const CLOSE_MS = 5000;
const PROFILE_PREFIX = 'prifi-browser-';

function refusePassword(dir: string): void {
  const { config } = openHome(dir, 'client');
  if (config.socksUser !== undefined) {
    throw new ConfigError(
      'The proxy asks for a password, which a browser cannot be given.',
      'Take socks_user and socks_password out of config.toml, and restart the client.',
    );
  }
}

/** A command that is killed leaves its profile, and perhaps its browser. So a profile's name holds its port. */
function portsOfProfiles(parent: string): Set<number> {
  const profiles = readdirSync(parent).filter((name) => name.startsWith(PROFILE_PREFIX));
  return new Set(profiles.map((name) => parseInt(name.slice(PROFILE_PREFIX.length), 10)));
}

function refuseReserved(extra: readonly string[], { reserved }: Launch): void {
  const word = extra.find((each) => reserved.test(/^\s*(?:--?|\/)([^=:]+)/.exec(each)?.[1]?.trim() ?? ''));
  if (word === undefined) return;
  throw new ConfigError(`${word} could send the browser around the proxy.`, 'Leave it out.');
}

async function run(
  program: string,
  launch: Launch,
  extra: readonly string[],
  ended: AbortSignal,
): Promise<void> {
  const signal = interruption();
  const page = extra.some((word) => /^[a-z]+:/i.test(word)) ? [] : ['about:blank'];
  const child = spawn(program, [...launch.args, ...extra, ...page], {
    env: { ...process.env, ...launch.env },
    stdio: ['ignore', 'inherit', 'pipe'],
  });
  let log = '';
  child.stderr.setEncoding('utf8').on('data', (text: string) => (log = (log + text).slice(-KEPT_LOG_LENGTH)));
  void Promise.race([aborted(signal), aborted(ended)]).then(() => {
    child.kill();
    setTimeout(() => child.kill('SIGKILL'), CLOSE_MS).unref();
  });
  const nextStep = 'Check that it starts by itself, or choose another with --browser.';
  // Wait for `close`, not `exit`: the browser's child processes keep the pipe open, and write to the profile
  // until they end.
  await once(child, 'close').catch((cause: unknown) => {
    throw new RunError(`${program} did not start: ${messageOf(cause)}.`, nextStep, { cause });
  });
  if (ended.aborted) {
    const problem = `The browser was closed, so that its tabs cannot tie what you do next to what you did. ${String(ended.reason)}`;
    throw new RunError(problem, 'Run "prifi browser" again when you want a new one.');
  }
  if (child.exitCode === 0 || signal.aborted) return;
  const end = child.signalCode ?? `status ${String(child.exitCode)}`;
  throw new RunError(`${program} ended with ${end}. ${log.replace(/\s+/g, ' ')}`.trim(), nextStep);
}

async function withProfile(
  parent: string,
  { port }: Address,
  use: (profile: string) => Promise<void>,
): Promise<void> {
  const profile = mkdtempSync(join(parent, `${PROFILE_PREFIX}${port}-`));
  try {
    await use(profile);
  } finally {
    rmSync(profile, { recursive: true, force: true, maxRetries: 10 });
  }
}

export const browser: Handler = async (args) => {
  const { family, program } = findBrowser(args.optionalText('browser'));
  refusePassword(args.home());
  const parent = profileParent(family);
  mkdirSync(parent, { recursive: true });
  const status = await ask(args.home(), 'status');
  // A new persona does not wait for the default one's cool-down.
  if (status.state !== 'ready' && status.state !== 'holding')
    remark(`No page will load until the client is ready. ${inOneLine(status)}`);
  const persona = await borrowPersona(args.home());
  try {
    const port = await openOwnPort(persona, portsOfProfiles(parent));
    const ended = new AbortController();
    void persona.ended.then((reason) => {
      port.refuse();
      ended.abort(reason);
    });
    await withProfile(parent, port.address, (profile) => {
      const launch = LAUNCHERS[family](profile, port.address);
      refuseReserved(args.texts('--'), launch);
      for (const [name, text] of Object.entries(launch.files)) {
        mkdirSync(dirname(join(profile, name)), { recursive: true });
        writeFileSync(join(profile, name), text);
      }
      remark(`Opening ${program} as the persona "${persona.name}". Its profile is removed when it closes.`);
      return run(program, launch, args.texts('--'), ended.signal);
    }).finally(() => port.close());
    return 0;
  } finally {
    persona.close();
  }
};
