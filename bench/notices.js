/** Notices of lateness (R19), counted by the relay, against the rate that a channel allows by default. */
import { CHANNEL_DEFAULTS } from '../build/src/protocol/group/group.js';

export const HOUR_MS = 3_600_000;
export const NOTICES_PER_HOUR = CHANNEL_DEFAULTS.lateNoticesPerHour;
const FALSE_ALARMS = 0.01;

/**
 * The most notices that a stretch may have. A few seconds expect less than one, so even one would be over the rate.
 * This is the count that a Poisson process at just that rate exceeds at most one time in a hundred.
 */
export function noticesAllowed(elapsedMs) {
  const expected = (NOTICES_PER_HOUR * elapsedMs) / HOUR_MS;
  let count = 0;
  // The logarithm of the chance of just `count`, since the chance itself underflows in a long stretch.
  let logChance = -expected;
  for (let below = Math.exp(logChance); below < 1 - FALSE_ALARMS; below += Math.exp(logChance))
    logChance += Math.log(expected / ++count);
  return count;
}

export const noticesBetween = (from, to) => ({
  count: to.count - from.count,
  elapsedMs: to.elapsedMs - from.elapsedMs,
});

/** A running total over one relay after another. Time without a relay does not count. */
export class NoticeMeter {
  #total = { count: 0, elapsedMs: 0 };
  #last;

  /** Leaves out all since the last look. */
  async skip(tunnel) {
    const count = (await tunnel?.status?.())?.totals.lateNotices;
    this.#last =
      count === undefined ? undefined : { relay: tunnel.relay.process, count, time: performance.now() };
  }

  /** The total so far, as `{ count, elapsedMs }`. */
  async read(tunnel) {
    const before = this.#last;
    await this.skip(tunnel);
    const after = this.#last;
    if (before && after) {
      this.#total.count += after.count - (after.relay === before.relay ? before.count : 0);
      this.#total.elapsedMs += after.time - before.time;
    }
    return { ...this.#total };
  }
}
