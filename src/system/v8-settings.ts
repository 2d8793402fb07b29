/**
 * Settings of V8 for a process that runs one node. They change the whole process, so only the command line
 * applies them, and only after the start, whose code runs once and is not worth compiling.
 */
import { readdirSync } from 'node:fs';
import { getPriority, setPriority } from 'node:os';
import { setFlagsFromString } from 'node:v8';
import { onEveryMebibyte } from './volume.js';

/**
 * A round runs each of its functions once, so V8 would leave them unoptimised for thousands of rounds, at twice
 * the cost. Each version names the remedy in its own way, and complains about a name that it does not know.
 */
const COMPILE: Readonly<Record<number, { soon: string; later: string }>> = {
  11: { soon: '--interrupt-budget=3000 --ticks-before-optimization=1', later: '--interrupt-budget=40000' },
  12: { soon: '--invocation-count-for-turbofan=200', later: '--invocation-count-for-turbofan=1500' },
  13: { soon: '--invocation-count-for-turbofan=200', later: '--invocation-count-for-turbofan=1500' },
};
const compile = COMPILE[Number.parseInt(process.versions.v8)];

/** Once the round is compiled, what follows is mostly an application's side. Inlining doubles the cost of compiling it. */
const INLINE_LITTLE = '--max-inlined-bytecode-size=30 --max-inlined-bytecode-size-cumulative=0';

/** Rare code, such as an opening's, is not thrown away between its uses. It is interpreted, which takes less memory. */
const KEEP_RARE_CODE = '--no-flush-bytecode --no-sparkplug';

/**
 * Bulk leaves many large buffers and few objects behind. A young generation that stays small, is collected early
 * and is swept at once frees them before they add up to a full collection. With small rounds, collecting early
 * would only cost a tenth of their time.
 */
const FREE_SOONER =
  '--semi-space-growth-factor=1 --no-concurrent-array-buffer-sweeping --no-parallel-scavenge';
const COLLECT = { early: '--minor-gc-task-trigger=7', usually: '--minor-gc-task-trigger=80' };
/** Bulk is a mebibyte within this time. The relay moves every member's answer, and makes more objects for it. */
const BULK_MS = { client: 700, others: 60 };
const AFTER_BULK_MS = 1000;

const EAGER_ROUNDS = 600;
const LOOK_MS = 1000;
/** No further: a round waits for these threads whenever it collects garbage, so they must not starve. */
const ENGINE_NICENESS = 5;

function collectEarlyInBulk(bulkMs: number): void {
  let last = 0;
  let timer: NodeJS.Timeout | undefined;
  const relax = (): void => {
    timer = undefined;
    setFlagsFromString(COLLECT.usually);
  };
  onEveryMebibyte(() => {
    const took = performance.now() - last;
    last += took;
    if (took > bulkMs) return;
    if (!timer) setFlagsFromString(COLLECT.early);
    timer = timer?.refresh() ?? setTimeout(relax, AFTER_BULK_MS).unref();
  });
}

/** A client passes `round`. Once its rounds are compiled, compiling all else as eagerly would only disturb them. */
export function tuneEngine(round?: () => number): void {
  if (!compile) return;
  setFlagsFromString(`${compile.soon} ${FREE_SOONER} ${round ? KEEP_RARE_CODE : ''}`.trim());
  collectEarlyInBulk(round ? BULK_MS.client : BULK_MS.others);
  if (!round) return;
  let first = 0;
  const timer = setInterval(() => {
    const now = round();
    if (first === 0 || now < first) first = now;
    if (now < first + EAGER_ROUNDS) return;
    clearInterval(timer);
    setFlagsFromString(`${compile.later} ${INLINE_LITTLE}`);
  }, LOOK_MS).unref();
}

/**
 * Before a node starts its own threads, the others are V8's, which compile and collect in the background. A round
 * should not wait behind them. Only Linux keeps a priority for each thread; elsewhere they stay as they are.
 */
export function demoteEngineThreads(): void {
  if (process.platform !== 'linux') return;
  try {
    const niceness = Math.min(19, getPriority() + ENGINE_NICENESS);
    const threads = readdirSync('/proc/self/task').map(Number);
    for (const thread of threads) if (thread !== process.pid) setPriority(thread, niceness);
  } catch {
    // A sandbox hides the threads, or forbids the call.
  }
}
