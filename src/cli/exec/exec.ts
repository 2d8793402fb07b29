/** `prifi exec`: one command, with a persona of its own and no way out but the tunnel. */
import { setTimeout as sleep } from 'node:timers/promises';
import { ConfigError } from '../../config/errors.js';
import { inOneLine } from '../../node/causes.js';
import { askAside, borrowPersona } from '../../node/control-requests.js';
import type { Handler } from '../command.js';
import { remark } from '../output.js';
import { enclose, Interrupted, NotRun, type Enclosure } from './enclosure.js';
import { dieOf, passSignals } from './signals.js';

/** As a shell has them. */
const [CANNOT_RUN, NOT_FOUND] = [126, 127];
/** The limit is for children that the command left behind, which could send for ever. */
const DRAIN = { lookMs: 5, quietLooks: 3, longestMs: 120_000 };

/** The command's last packets take a few turns of the event loop to show, hence several looks. */
async function drain(enclosure: Enclosure): Promise<void> {
  const deadline = performance.now() + DRAIN.longestMs;
  for (let quiet = 0; quiet < DRAIN.quietLooks; quiet = enclosure.isSending() ? 0 : quiet + 1) {
    if (performance.now() > deadline) {
      remark('prifi: the command has ended, and what it was still sending is cut off.');
      return;
    }
    await sleep(DRAIN.lookMs);
  }
}

/** Gives the command's exit status, or the signal that ended it. */
async function run(home: string, words: string[], desktop: boolean): Promise<number | NodeJS.Signals> {
  const persona = await borrowPersona(home, 'exec');
  let running = true;
  void persona.ended.then((why) => running && remark(`prifi: the command has no network any more. ${why}`));
  try {
    let exited: (end: number | NodeJS.Signals) => void;
    const ended = new Promise<number | NodeJS.Signals>((resolve) => (exited = resolve));
    const enclosure = await enclose({
      words,
      env: process.env,
      streams: ['inherit', 'inherit', 'inherit'],
      persona,
      home,
      desktop,
      spawned: (child) => passSignals(child.once('exit', (status, signal) => exited(signal ?? status ?? 1))),
    });
    const end = await ended;
    if (typeof end === 'number') await drain(enclosure);
    enclosure.close();
    return end;
  } finally {
    running = false;
    persona.close();
  }
}

export const exec: Handler = async (args) => {
  const words = args.texts('--');
  if (!words[0])
    throw new ConfigError(
      'No command was given.',
      'Put it after "--", as in: prifi exec -- curl example.org',
    );
  const status = await askAside(args.home(), 'status');
  // A new persona does not wait for the default one's cool-down.
  if (status.state !== 'ready' && status.state !== 'holding')
    remark(`prifi: the command has no network until the client is ready. ${inOneLine(status)}`);
  try {
    const end = await run(args.home(), words, args.flag('desktop'));
    return typeof end === 'number' ? end : dieOf(end);
  } catch (error) {
    if (error instanceof Interrupted) return dieOf(error.signal);
    if (!(error instanceof NotRun)) throw error;
    remark(`prifi: ${error.problem}`, error.nextStep);
    return error.code === 'ENOENT' ? NOT_FOUND : CANNOT_RUN;
  }
};
