/**
 * Settings of V8 for a process that runs one node. They change the whole process, so only the command line
 * applies them, and only after the start, whose code runs once and is not worth compiling.
 */
import { readdirSync } from 'node:fs';
import { getPriority, setPriority } from 'node:os';
import { setFlagsFromString } from 'node:v8';
import { onEveryMebibyte } from './volume.js';

const BY_INVOCATIONS = '--invocation-count-for-turbofan=1000';

/**
 * Flags that make V8 optimise a function after fewer calls, by V8's major version. Most functions run once a
 * round, so by default they would stay unoptimised for thousands of rounds. Sooner still gains nothing, since the loops
 * of a set-up are then compiled too. The flags differ between versions, and V8 prints an error for one that it does not know.
 *
 * None may be a flag that the optimising compiler reads, such as a limit on inlining. That runs on another thread,
 * and aborts the process if it finds two values in one compilation.
 */
const COMPILE: Readonly<Record<number, string>> = {
  11: '--interrupt-budget=30000 --ticks-before-optimization=1',
  12: BY_INVOCATIONS,
  13: BY_INVOCATIONS,
  14: BY_INVOCATIONS,
};
const compile = COMPILE[Number.parseInt(process.versions.v8)];

/** A V8 that is not in the table is left as it is: a flag that changes while it runs can crash it. */
export const hasEngineSettings = (): boolean => compile !== undefined;

/** Keeps the bytecode of rare paths, such as an epoch's opening, so that it is not compiled again at each use. */
const KEEP_RARE_CODE = '--no-flush-bytecode';

/**
 * A bulk transfer leaves garbage that is mostly large buffers, and few objects. A young generation that stays
 * small, is collected early and is swept at once frees them before they add up to a full collection. With small
 * rounds, collecting early would only cost a tenth of their time. Without these, bulk is about a quarter slower.
 */
const FREE_SOONER =
  '--semi-space-growth-factor=1 --no-concurrent-array-buffer-sweeping --no-parallel-scavenge';
const COLLECT = { early: '--minor-gc-task-trigger=7', usually: '--minor-gc-task-trigger=80' };
/**
 * Traffic counts as bulk when a mebibyte moves within this time. The relay's threshold is higher, since it
 * receives every member's answer and its many small objects already trigger collections.
 */
const BULK_MS = { client: 700, others: 60 };
const AFTER_BULK_MS = 1000;

const MB = 1024 * 1024;
/**
 * V8 counts buffers towards the next full collection, and lets a small heap grow by only 8 MB before it. A relay in a
 * download would then collect twenty times a second, for over half of its time. So the heap gets more room, as long as
 * the whole process stays well within what a small router has.
 */
const HEAP_ROOM = { bytes: 32 * MB, processBytes: 208 * MB, everyMs: 1000 };

/** How far V8's background threads are lowered. A round waits for them in a collection, so they must not starve. */
const ENGINE_NICENESS = 5;

/** Gives what is to be called for each mebibyte. */
function earlyCollector(bulkMs: number): () => void {
  let last = 0;
  let timer: NodeJS.Timeout | undefined;
  const relax = (): void => {
    timer = undefined;
    setFlagsFromString(COLLECT.usually);
  };
  return () => {
    const elapsedMs = performance.now() - last;
    last += elapsedMs;
    if (elapsedMs > bulkMs) return;
    if (!timer) setFlagsFromString(COLLECT.early);
    timer = timer?.refresh() ?? setTimeout(relax, AFTER_BULK_MS).unref();
  };
}

/** Likewise. The flag is a share of the heap, so it is worked out again as that grows. At 0, V8 chooses. */
function heapRoomKeeper(): () => void {
  let last = -Infinity;
  return () => {
    if (performance.now() - last < HEAP_ROOM.everyMs) return;
    last = performance.now();
    try {
      const { rss, heapUsed } = process.memoryUsage();
      const room = Math.max(0, Math.min(HEAP_ROOM.bytes, HEAP_ROOM.processBytes - rss));
      setFlagsFromString(`--heap-growing-percent=${Math.floor((100 * room) / heapUsed)}`);
    } catch {
      // On Linux the size is read from /proc, which a sandbox may hide, and which takes a free descriptor.
    }
  };
}

export function tuneEngine(isClient = false): void {
  if (!compile) return;
  setFlagsFromString(`${compile} ${FREE_SOONER} ${isClient ? KEEP_RARE_CODE : ''}`.trim());
  const collectEarly = earlyCollector(isClient ? BULK_MS.client : BULK_MS.others);
  const keepRoom = isClient ? undefined : heapRoomKeeper();
  onEveryMebibyte(() => {
    collectEarly();
    keepRoom?.();
  });
}

/**
 * Lowers the priority of V8's compiler and collector threads, so that a round does not queue behind them. Call it
 * before the node starts threads of its own, while every thread but the main one is V8's. Only Linux has a
 * priority for each thread; elsewhere this does nothing.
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
