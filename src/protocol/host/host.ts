/**
 * What a role's state machine gets in place of sockets, timers and global randomness. `system` and `transport`
 * supply the real ones; the simulator supplies seeded ones, so that the same code runs in both.
 */

/** Returns `length` unpredictable bytes: in memory of their own, or in `into` if that is given and it chooses to. */
export type Random = (length: number, into?: Uint8Array) => Uint8Array;

/** Overwrites `bytes` with unpredictable ones. */
export function fillRandom(random: Random, bytes: Uint8Array): void {
  const drawn = random(bytes.length, bytes);
  if (drawn === bytes) return;
  bytes.set(drawn);
  drawn.fill(0);
}

export interface Alarm {
  cancel(): void;
}

export interface Clock {
  /** Milliseconds since some fixed moment. Never goes back. */
  now(): number;
  /** Calls `action` once, never before this call has returned. A delay of 0 means "after pending input". */
  after(milliseconds: number, action: () => void): Alarm;
  /** See `roughlyAfter`. A clock whose alarms cost nothing leaves it out. */
  roughly?(milliseconds: number, action: () => void): Alarm;
}

/** For chores. The alarm may be some milliseconds early or late, and so wakes the thread once and never polls. */
export const roughlyAfter = (clock: Clock, milliseconds: number, action: () => void): Alarm =>
  clock.roughly ? clock.roughly(milliseconds, action) : clock.after(milliseconds, action);

/** An authenticated, ordered, reliable link that keeps message boundaries. */
export interface Link {
  /** Takes ownership of `message`. Does nothing once closed. A peer that lets its queue overflow is cut off. */
  send(message: Uint8Array): void;
  /** Sends what is queued and then the reason. No event follows, not even `closed`. */
  close(reason: string): void;
}

/** Never called from inside a call to the `Link`. */
export interface LinkEvents {
  /** The receiver may keep `message`. */
  message(message: Uint8Array): void;
  /**
   * The peer or the network ended the link. Called at most once. It is `abrupt` if the connection broke,
   * and neither end gave a reason.
   */
  closed(reason: string, abrupt?: boolean): void;
}

/** Log lines never pair a client with a pseudonym, and hold no destination (R18). */
export interface Log {
  debug(message: string, fields?: LogFields): void;
  info(message: string, fields?: LogFields): void;
  warn(message: string, fields?: LogFields): void;
  error(message: string, fields?: LogFields): void;
}

export type LogFields = Readonly<Record<string, string | number | boolean>>;

/** A uniform integer in [0, bound), for a bound of at most 2^32. */
export function randomBelow(random: Random, bound: number): number {
  const limit = 2 ** 32 - (2 ** 32 % bound);
  for (;;) {
    const value = random(4).reduce((sum, byte) => sum * 256 + byte, 0);
    if (value < limit) return value % bound;
  }
}
