/**
 * Settings of V8 for a process that runs one node. They change the whole process, so only the command line
 * applies them, and only after the start, whose code runs once and is not worth compiling.
 */
import { readdirSync } from 'node:fs';
import { constants, setPriority } from 'node:os';
import { setFlagsFromString } from 'node:v8';

/**
 * A round runs each of its functions once, so V8 would leave them unoptimised for thousands of rounds, at twice
 * the cost. Each version names the remedy in its own way, and complains about a name that it does not know.
 */
const COMPILE_SOONER: Readonly<Record<number, string>> = {
  11: '--interrupt-budget=3000 --ticks-before-optimization=1',
  12: '--invocation-count-for-turbofan=200',
  13: '--invocation-count-for-turbofan=200',
};

/**
 * Rounds leave many large buffers and few objects behind. A young generation that stays small, and is swept at
 * once, frees them before they add up to a full collection.
 */
const FREE_SOONER =
  '--semi-space-growth-factor=1 --no-concurrent-array-buffer-sweeping --no-parallel-scavenge';

export function tuneEngine(): void {
  const compileSooner = COMPILE_SOONER[Number.parseInt(process.versions.v8)];
  if (compileSooner) setFlagsFromString(`${compileSooner} ${FREE_SOONER}`);
}

/**
 * Before a node starts its own threads, the others are V8's, which compile and collect in the background. A round
 * should not wait behind them. Only Linux keeps a priority for each thread; elsewhere they stay as they are.
 */
export function demoteEngineThreads(): void {
  if (process.platform !== 'linux') return;
  try {
    const threads = readdirSync('/proc/self/task').map(Number);
    for (const thread of threads)
      if (thread !== process.pid) setPriority(thread, constants.priority.PRIORITY_LOW);
  } catch {
    // A sandbox hides the threads, or forbids the call.
  }
}
