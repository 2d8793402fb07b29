/**
 * One member's round-trip time (RTT), from a round's departure to its answer. No log or status shows it
 * (R18).
 */
import { LeakyBucket } from '../../protocol/dcnet/leaky-bucket.js';
import { TUNING } from './tuning.js';

export class MemberRtt {
  /** The RTT when nothing queues. Any quicker answer lowers it, and only `raiseBase` raises it. */
  baseRttMs = Infinity;
  /**
   * The lowest RTT ever. Tail loss probes are timed by this one, because an answer that needed a probe is
   * slow: if it could raise the estimate, each probe would put off the next.
   */
  minRttMs = Infinity;
  private slowSince: number | undefined;
  private readonly stalledMs = new LeakyBucket(TUNING.stallingMember.share);
  private stalledUntil = -Infinity;

  /** Returns the answer's queue delay. */
  measure(rttMs: number): number {
    this.minRttMs = Math.min(this.minRttMs, rttMs);
    this.baseRttMs = Math.min(this.baseRttMs, rttMs);
    return rttMs - this.baseRttMs;
  }

  /**
   * Moves the base RTT up after a round that had the LAN to itself, or a route that has grown longer would pass for
   * congestion for ever. `commonDelayMs` is what even the quickest member met in it.
   */
  raiseBase(commonDelayMs: number, ownDelayMs: number): void {
    const { gain, marginMs } = TUNING.baseRtt;
    this.baseRttMs += gain * (commonDelayMs + Math.max(0, ownDelayMs - marginMs));
  }

  /**
   * Notes whether this answer was far slower than the median member's, and says whether all have been for too
   * long.
   */
  staysSlow(rttMs: number, medianRttMs: number, now: number): boolean {
    const { perMedianRtt, marginMs, forMs } = TUNING.slowMember;
    this.slowSince = rttMs > marginMs + perMedianRtt * medianRttMs ? (this.slowSince ?? now) : undefined;
    return this.slowSince !== undefined && now - this.slowSince > forMs;
  }

  /**
   * Counts the time for which this answer alone held its round up, and says whether that has happened too much.
   * `staysSlow` misses a member that stalls in bursts, since it answers quickly in between.
   */
  keepsStalling(rttMs: number, medianRttMs: number, now: number): boolean {
    const { perMedianRtt, marginMs, mostMs } = TUNING.stallingMember;
    const overdueMs = rttMs - Math.max(this.baseRttMs, perMedianRtt * medianRttMs) - marginMs;
    if (overdueMs <= 0) return false;
    // One stall holds up all the rounds in flight, and counts once.
    const newMs = Math.min(overdueMs, now - this.stalledUntil);
    this.stalledUntil = now;
    return this.stalledMs.add(now, newMs) > mostMs;
  }
}
