/**
 * Whether the application thread runs. Its supervisor writes these words and the round thread reads them, so a failure
 * costs the round thread one load and no event (R9). Both are times on the `SlewedClock`: a round goes by what had
 * happened at its cut-off, however late it is answered (R19).
 */

const [RUNNING_SINCE, FAILED_AT] = [0, 1];
const NEVER = 0n;

export const createVitalsMemory = (): SharedArrayBuffer => new SharedArrayBuffer(16);

/** Nanoseconds, since only integers can be shared atomically. */
const toWord = (time: number): bigint => BigInt(Math.max(1, Math.round(time * 1e6)));

export class VitalSigns {
  private readonly words: BigInt64Array;

  constructor(memory: SharedArrayBuffer) {
    this.words = new BigInt64Array(memory);
  }

  /** When the present thread opened its port, which also tells it from all others. Undefined while there is none. */
  get runningSince(): number | undefined {
    return this.load(RUNNING_SINCE);
  }

  /** The first failure since `acknowledge`. */
  get failedAt(): number | undefined {
    return this.load(FAILED_AT);
  }

  /** Supervisor. */
  started(time: number): void {
    Atomics.store(this.words, RUNNING_SINCE, toWord(time));
  }

  /** Supervisor. It writes in the opposite order to that of `acknowledge`, so that no failure is missed. */
  failed(time: number): void {
    Atomics.store(this.words, RUNNING_SINCE, NEVER);
    Atomics.compareExchange(this.words, FAILED_AT, NEVER, toWord(time));
  }

  /** Round thread. Forgets all failures so far, and returns `runningSince`. If that thread fails, it will show. */
  acknowledge(): number | undefined {
    Atomics.store(this.words, FAILED_AT, NEVER);
    return this.runningSince;
  }

  private load(word: number): number | undefined {
    const value = Atomics.load(this.words, word);
    return value === NEVER ? undefined : Number(value) / 1e6;
  }
}
