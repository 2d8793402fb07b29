/** `prifi ping`. The running client times each echo; this only asks for them one by one, and sums up. */
import { RunError } from '../../config/errors.js';
import { readKey } from '../../config/home/key-file.js';
import { ask, Refused } from '../../node/control-requests.js';
import { at } from '../../protocol/wire/bytes.js';
import { interruption, pause } from '../../system/signals.js';
import type { Handler } from '../command.js';
import { print, printJson } from '../output.js';

const rounded = (ms: number): number => Math.round(ms * 1000) / 1000;

function summarize(
  times: readonly number[],
): Record<'minMs' | 'medianMs' | 'meanMs' | 'maxMs', number> | undefined {
  const count = times.length;
  if (count === 0) return undefined;
  const sorted = times.toSorted((a, b) => a - b);
  return {
    minMs: at(sorted, 0),
    medianMs: rounded((at(sorted, (count - 1) >> 1) + at(sorted, count >> 1)) / 2),
    meanMs: rounded(times.reduce((sum, time) => sum + time) / count),
    maxMs: at(sorted, count - 1),
  };
}

export const ping: Handler = async (args) => {
  const count = args.integer('count', 1, 100_000);
  const interval = args.integer('interval-ms', 0, 3_600_000);
  const dir = args.home();
  readKey(dir, 'client');
  const say = args.flag('json') ? () => undefined : print;
  const signal = interruption();
  const timesMs: number[] = [];
  let refusal: Refused | undefined;
  let sent = 0;
  for (; sent < count; sent++) {
    if (sent > 0 && interval > 0) await pause(interval, signal);
    try {
      const time = rounded(await ask(dir, 'ping', signal));
      timesMs.push(time);
      say(`echo from the relay: seq=${sent + 1} time=${time.toFixed(2)} ms`);
    } catch (error) {
      if (signal.aborted) break;
      if (!(error instanceof Refused)) throw error;
      refusal = error;
      say(`no echo: seq=${sent + 1} ${error.problem}`);
    }
  }
  const summary = summarize(timesMs);
  if (args.flag('json')) printJson({ sent, received: timesMs.length, ...summary, timesMs });
  say('', `${sent} sent, ${timesMs.length} received`);
  if (summary)
    say(
      `min/median/mean/max = ${Object.values(summary)
        .map((ms) => ms.toFixed(2))
        .join('/')} ms`,
    );
  else if (refusal) throw new RunError(`No echo came back: ${refusal.problem}`, refusal.nextStep);
  return summary ? 0 : 1;
};
