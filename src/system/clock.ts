/**
 * The real clock and the real randomness. An alarm never fires early, and time asleep counts as time.
 * All threads of a process read the same time, since one stamps what another compares with a cut-off (R19).
 */
import { randomFillSync } from 'node:crypto';
import { uptime } from 'node:os';
import { performance } from 'node:perf_hooks';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';
import type { Clock, Random } from '../protocol/host/host.js';
import { block, ExactAlarm, latenessOn, type Timers } from './waiting.js';

/** Three views of time, all in milliseconds. */
export interface TimeSources {
  /** Exact and steady, but on Linux it stands still while the machine sleeps. */
  steady(): number;
  /** Cheap and runs during sleep, but can be set. */
  wall(): number;
  /** Runs during sleep and cannot be set, but is coarse and costs a system call. */
  sinceBoot(): number;
}

/** The shortest sleep that is detected. It must exceed the resolution of `sinceBoot` on every platform. */
const LEAST_SLEEP_MS = 1500;

/**
 * A clock that adds time asleep to steady time. Reading `sinceBoot` is slow, so it is read only after the wall
 * clock has jumped, which happens both on waking and when someone sets it. `sinceBoot` tells which it was.
 * Each thread measures a sleep slightly differently, so all go by the largest total, which they keep in `shared`.
 */
export function countingSleep(
  sources: TimeSources,
  shared: Float64Array = new Float64Array(1),
): () => number {
  let wallLead = sources.wall() - sources.steady();
  let bootLead = sources.sinceBoot() - sources.steady();
  let slept = shared[0] ?? 0;
  return () => {
    const steady = sources.steady();
    const lead = sources.wall() - steady;
    if (Math.abs(lead - wallLead) > LEAST_SLEEP_MS) {
      wallLead = lead;
      const missed = sources.sinceBoot() - sources.steady() - bootLead;
      if (missed > LEAST_SLEEP_MS) {
        slept += missed;
        bootLead += missed;
        shared[0] = Math.max(shared[0] ?? 0, slept);
      }
    }
    return steady + (shared[0] ?? 0);
  };
}

/** When this thread's `performance.now()` was 0, on the system's steady clock. The least of a few readings is exact. */
function timeOrigin(): number {
  const read = (): number => -performance.now() + Number(process.hrtime.bigint()) / 1e6;
  return Math.min(...Array.from({ length: 16 }, read));
}

const PROCESS_TIME = 'prifi: time';
const ownOrigin = timeOrigin();
const processTime = (getEnvironmentData(PROCESS_TIME) as
  { origin: number; slept: Float64Array } | undefined) ?? {
  origin: ownOrigin,
  slept: new Float64Array(new SharedArrayBuffer(8)),
};
setEnvironmentData(PROCESS_TIME, processTime);
const startedAfter = ownOrigin - processTime.origin;

const now = countingSleep(
  {
    steady: () => performance.now() + startedAfter,
    wall: () => Date.now(),
    sinceBoot: () => uptime() * 1000,
  },
  processTime.slept,
);

const LATENESS = latenessOn(process.platform);
const neverSignalled = new Int32Array(new SharedArrayBuffer(4));

const timers: Timers = {
  now,
  timer(milliseconds, action) {
    const timer = setTimeout(action, milliseconds);
    return { cancel: () => clearTimeout(timer) };
  },
  soon(action) {
    const immediate = setImmediate(action);
    return { cancel: () => clearImmediate(immediate) };
  },
  nap: (milliseconds) => void Atomics.wait(neverSignalled, 0, 0, milliseconds),
};

export const systemClock: Clock = {
  now,
  after: (milliseconds, action) =>
    milliseconds > 0 ? new ExactAlarm(timers, LATENESS, milliseconds, action) : timers.soon(action),
  roughly: (milliseconds, action) => timers.timer(milliseconds, action),
};

/** A block is too short to hold a sleep of the machine, so it goes by the cheaper clock. */
const blocking = { now: () => performance.now(), nap: (milliseconds: number) => timers.nap(milliseconds) };

/** Blocks this thread until `time`, more precisely than a timer can. */
export const sleepUntil = (time: number): void =>
  block(blocking, time - now() + performance.now(), LATENESS.naps);

export const spinUntil = (time: number): void => block(blocking, time - now() + performance.now(), false);

/** One call into OpenSSL costs as much as copying kilobytes, so small draws come from a pool. */
const LARGEST_POOLED_DRAW = 256;
const pool = new Uint8Array(4096);
let drawn = pool.length;

export const systemRandom: Random = (length, into) => {
  const bytes = into?.length === length ? into : new Uint8Array(length);
  if (length > LARGEST_POOLED_DRAW) return randomFillSync(bytes);
  if (drawn + length > pool.length) {
    randomFillSync(pool);
    drawn = 0;
  }
  for (let i = 0; i < length; i++) {
    bytes[i] = pool[drawn] ?? 0;
    pool[drawn++] = 0;
  }
  return bytes;
};
