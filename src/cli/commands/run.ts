/** `prifi relay`, `prifi guard` and `prifi client`: run until a signal or the end of `prifi finish`, then leave politely. */
import type { Role } from '../../protocol/group/group.js';
import { receiveFirstFile, START } from '../../roles.js';
import { aborted, beforeFatalSignal, interruption } from '../../system/signals.js';
import { standardError } from '../../system/standard-error.js';
import { demoteEngineThreads, tuneEngine } from '../../system/v8-settings.js';
import type { Handler } from '../command.js';
import { dismissPage, keepPage } from '../page/page-process.js';

/** How long the last lines wait for a log that is not being read. */
const LAST_LINES_MS = 1000;
const lastLines = (): Promise<void> => standardError().drained(LAST_LINES_MS);

/** Node undoes what `nohup` does to SIGHUP before any of PriFi's code runs. */
const explain = (signal: string): string =>
  signal === 'SIGHUP'
    ? 'it got SIGHUP, as when its terminal closes, even under nohup. "prifi service install" keeps a node running'
    : `it got ${signal}`;

export const run =
  (role: Role): Handler =>
  async (args) => {
    // Before the start, so that a signal during it is not fatal.
    const signal = interruption();
    demoteEngineThreads();
    if (role !== 'client' && !(await receiveFirstFile(args.home(), role, args.overrides(), aborted(signal))))
      return 0;
    if (role === 'client') keepPage(args.home(), args.overrides());
    const starting = START[role](args.home(), args.overrides());
    const { node, stop, sayWhyItStops } = await starting.catch(async (error: unknown) => {
      // Warnings come before the error that they may explain.
      await lastLines();
      throw error;
    });
    beforeFatalSignal((name) => {
      sayWhyItStops(explain(name));
      return lastLines();
    });
    tuneEngine(role === 'client');
    await Promise.race([aborted(signal), ...(node.finished ? [node.finished] : [])]);
    sayWhyItStops(signal.aborted ? explain(String(signal.reason)) : '"prifi finish" has run its course');
    await stop();
    if (role === 'client') await dismissPage(args.home());
    await lastLines();
    return 0;
  };
