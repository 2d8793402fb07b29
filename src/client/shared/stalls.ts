/**
 * Whether rounds have stood still, which decides whether a request times out. It goes by the rounds' cut-offs, which
 * are the same for every client, and not by their arrival (R19). The round thread writes, and the other reads.
 */
import { TIME_GRAIN_MS } from '../../protocol/dcnet/times.js';
import { MAX_LAG_MS } from '../../protocol/wire/limits.js';

/** Longer than blame waits for a silent client, and than the gap between rounds on a slow channel. */
export const requestTimeoutMs = (idlePaceMs: number): number => 7500 + 8 * idlePaceMs;

/** A request times out if no cut-off follows it within this time. A round that is not late is known by the timeout. */
export const stallMs = (idlePaceMs: number): number => requestTimeoutMs(idlePaceMs) - MAX_LAG_MS;

const [LATEST_CUTOFF, STALL_START, STALL_END] = [0, 1, 2];

export const createStallMemory = (): SharedArrayBuffer => new SharedArrayBuffer(24);

export class Stalls {
  /** In nanoseconds, since only integers can be shared atomically. */
  private readonly times: BigInt64Array;

  constructor(memory: SharedArrayBuffer) {
    this.times = new BigInt64Array(memory);
  }

  /** Keeps the latest cut-off, and the latest gap between two that was longer than `stall`. */
  noteCutoff(cutoff: number, stall: number): void {
    const latest = this.load(LATEST_CUTOFF);
    if (cutoff - latest > stall) {
      this.store(STALL_START, latest);
      this.store(STALL_END, cutoff);
    }
    this.store(LATEST_CUTOFF, cutoff);
  }

  /** Whether no round has a cut-off within `stall` after `time`. */
  stalledAfter(time: number, stall: number): boolean {
    const before = (word: number): boolean => this.load(word) <= time + TIME_GRAIN_MS;
    return (
      before(LATEST_CUTOFF) || (before(STALL_START) && this.load(STALL_END) > time + stall + TIME_GRAIN_MS)
    );
  }

  private load(word: number): number {
    return Number(Atomics.load(this.times, word)) / 1e6;
  }

  private store(word: number, time: number): void {
    Atomics.store(this.times, word, BigInt(Math.round(time * 1e6)));
  }
}
