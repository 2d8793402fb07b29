/** `prifi browser`: a browser with a persona and a profile of its own, which both go when it closes. */
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, mkdirSync, mkdtempSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ConfigError, messageOf, RunError } from '../../config/errors.js';
import { openHome } from '../../config/home/home.js';
import * as v from '../../config/parse/values.js';
import { inOneLine } from '../../node/causes.js';
import { askAside, borrowPersona } from '../../node/control-requests.js';
import { remove as removeTree } from '../../system/remove.js';
import { interruption } from '../../system/signals.js';
import { type Address, parseAddress } from '../../transport/address.js';
import type { Handler } from '../command.js';
import { enclose, type Enclosure, type EnclosureOptions } from '../exec/enclosure.js';
import { print, remark } from '../output.js';
import { notifyFor } from '../page/desktop.js';
import { WAS_CLOSED } from '../page/words.js';
import { setBookmarks } from './bookmarks.js';
import { chromium } from './chromium.js';
import { whyNotEnclosed } from './enclosing.js';
import { FAMILIES, findBrowser, profileParent } from './find.js';
import { firefox } from './firefox.js';
import { furnish, type Furnishings } from './furnishings.js';
import type { Launcher } from './launch.js';
import { untilGone } from './lifetime.js';
import { openOwnPort } from './own-port.js';
import { refuseUnsafe, safeEnvironment } from './words.js';

const LAUNCHERS = { chromium, firefox };
const KEPT_LOG_LENGTH = 400;
const PROFILE_PREFIX = 'prifi-browser-';
const CLOSED = [
  'PriFi has closed a private browser',
  'It can no longer be hidden. Open PriFi to see why.',
] as const;

/** The client's proxy port, if a browser can use it. */
function usableProxy(dir: string): Address {
  const { config } = openHome(dir, 'client');
  if (config.socksUser !== undefined) {
    throw new ConfigError(
      'The proxy asks for a password, which a browser cannot be given.',
      'Take socks_user and socks_password out of config.toml, and restart the client.',
    );
  }
  return parseAddress(config.socks);
}

const remove = (profile: string): void => removeTree(profile, 10);

/** A command that is killed leaves its profile, and perhaps its browser. So a profile's name holds its port. */
function portsOfProfiles(parent: string): Set<number> {
  const profiles = readdirSync(parent).filter((name) => name.startsWith(PROFILE_PREFIX));
  return new Set(profiles.map((name) => parseInt(name.slice(PROFILE_PREFIX.length), 10)));
}

interface Session {
  readonly program: string;
  readonly launcher: Launcher;
  readonly profile: string;
  readonly proxy: Address;
  readonly words: readonly string[];
  readonly furnishings: Furnishings;
  /** Given if it is to run in namespaces. There it reaches no port of this machine's loopback but the `forwarded` ones. */
  readonly within: Pick<EnclosureOptions, 'persona' | 'home' | 'forwarded'> | undefined;
}

/** `spawned` is called before the browser can have ended. */
async function start(
  session: Session,
  spawned: (child: ChildProcess) => void,
): Promise<Enclosure | undefined> {
  const { program, launcher, profile, proxy, words, within, furnishings } = session;
  const { files, args, env: settings } = launcher.launch(profile, proxy, within !== undefined);
  for (const [name, text] of [...Object.entries(files), ...furnishings.files]) {
    mkdirSync(dirname(join(profile, name)), { recursive: true });
    appendFileSync(join(profile, name), text);
  }
  const page = words.some((word) => /^[a-z]+:/i.test(word)) ? [] : [furnishings.startPage];
  const all = [...args, ...furnishings.args, ...words, ...page];
  const env = { ...safeEnvironment(launcher), ...settings };
  const streams = ['ignore', 'inherit', 'pipe'] as const;
  if (within)
    return enclose({
      ...within,
      words: [program, ...all],
      env,
      streams,
      desktop: true,
      kept: [profile],
      spawned,
    });
  const child = spawn(program, all, { env, stdio: [...streams] });
  await once(child, 'spawn');
  spawned(child);
  return undefined;
}

/** Removes the profile, unless a browser may still run on it. */
async function run(session: Session, ended: AbortSignal): Promise<void> {
  const { program, profile } = session;
  const signal = interruption();
  const nextStep = 'Check that it starts by itself, or choose another with --browser.';
  let child!: ChildProcess;
  let going!: Promise<boolean>;
  let enclosure: Enclosure | undefined;
  let log = '';
  try {
    enclosure = await start(session, (spawned) => {
      child = spawned;
      child.stderr
        ?.setEncoding('utf8')
        .on('data', (text: string) => (log = (log + text).slice(-KEPT_LOG_LENGTH)));
      // An error is now a signal that could not be sent, and `untilGone` notices who is left.
      child.on('error', () => undefined);
      going = untilGone(child, profile, AbortSignal.any([signal, ended]));
    });
  } catch (cause) {
    await session.furnishings.close();
    remove(profile);
    if (cause instanceof RunError) throw cause;
    throw new RunError(`${program} did not start: ${messageOf(cause)}.`, nextStep, { cause });
  }
  const gone = await going;
  enclosure?.close();
  child.stderr?.destroy();
  child.unref();
  await session.furnishings.close();
  if (!gone) {
    const problem = 'The browser may still be running, so its profile was kept. It can load nothing more.';
    throw new RunError(problem, `Close it, and then remove ${profile}.`);
  }
  remove(profile);
  if (ended.aborted) {
    const problem = `${WAS_CLOSED}, so that its tabs cannot tie what you do next to what you did. ${String(ended.reason)}`;
    throw new RunError(problem, 'Open a new private browser when you want one.');
  }
  if (child.exitCode === 0 || signal.aborted) return;
  const end = child.signalCode ?? `status ${String(child.exitCode)}`;
  throw new RunError(`${program} ended with ${end}. ${log.replace(/\s+/g, ' ')}`.trim(), nextStep);
}

function printSettings(choice: string, home: string): number {
  const family = FAMILIES.find((each) => each === choice);
  if (!family)
    throw new ConfigError(`There are no settings for ${choice}.`, 'Give --settings "chromium" or "firefox".');
  print(...LAUNCHERS[family].settings(usableProxy(home)));
  return 0;
}

export const browser: Handler = async (args) => {
  const byHand = args.optionalText('settings');
  if (byHand !== undefined) return printSettings(byHand, args.home());
  const { family, program } = findBrowser(args.optionalText('browser'));
  const [launcher, words] = [LAUNCHERS[family], args.texts('--')];
  refuseUnsafe(words, launcher);
  usableProxy(args.home());
  const bookmarks = args.optionalText('bookmarks');
  if (bookmarks !== undefined)
    setBookmarks(args.home(), v.checked('--bookmarks', v.oneOf('keep', 'forget'), bookmarks) === 'keep');
  const parent = profileParent(family);
  mkdirSync(parent, { recursive: true });
  const status = await askAside(args.home(), 'status');
  // A new persona does not wait for the default one's cool-down.
  if (status.state !== 'ready' && status.state !== 'holding')
    remark(`No page will load until the client is ready. ${inOneLine(status)}`);
  const whyNot = await whyNotEnclosed({ family, program }, words);
  if (whyNot)
    remark(`Only its own settings keep this browser in the tunnel, and calls may not work. ${whyNot}`);
  const persona = await borrowPersona(args.home());
  try {
    const port = await openOwnPort(persona, portsOfProfiles(parent));
    const ended = new AbortController();
    void persona.ended.then((reason) => {
      port.refuse();
      ended.abort(reason);
    });
    try {
      const profile = mkdtempSync(join(parent, `${PROFILE_PREFIX}${port.address.port}-`));
      remark(`Opening ${program} as the persona "${persona.name}". Its profile is removed when it closes.`);
      const within = whyNot ? undefined : { persona, home: args.home(), forwarded: [port.address] };
      const furnishings = furnish(args.home(), family, profile, persona.name);
      await run(
        { program, launcher, profile, proxy: port.address, words, within, furnishings },
        ended.signal,
      );
    } finally {
      port.close();
      if (ended.signal.aborted) await notifyFor(args.home(), CLOSED);
    }
    return 0;
  } finally {
    persona.close();
  }
};
