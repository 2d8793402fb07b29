/**
 * How long after its cut-off a round is released (R19). Every reply to an application waits that long, so it should be
 * short. But a round that misses its release at any member causes a notice, which stalls the channel for a round trip
 * and can tell a relay a little about a sender. So the lead is the shortest that keeps notices under the channel's rate.
 *
 * A member's *lag* is the time from a round's cut-off until it answered, on its own clock. Its distance from the relay
 * is part of its offset, and costs nothing here. The lead covers the worst member's lag as reported of late, repairs of
 * lost broadcasts included, up to a cap that the median member's lag sets. Without the cap, one member could slow every
 * reply by stalling now and then. Anonymity does not rest on this: each client judges for itself whether a round was late.
 */
import { LeakyBucket } from '../../protocol/dcnet/leaky-bucket.js';
import { at } from '../../protocol/wire/bytes.js';
import { MAX_RELEASE_LEAD_MS } from '../../protocol/wire/limits.js';
import { MAX_WINDOW_SECONDS, PeakTracker } from './peak-tracker.js';

export const LEAD_TUNING = {
  /** A client's own margin, which its answer does not show. */
  leastMs: 2,
  /** The lead is this many times the tracked lag. */
  headroom: 1.25,
  /**
   * The worst member gets at most this multiple of what the median member needs, plus `ms`, which leaves time for
   * several repairs or one retransmission by TCP. A member that needs more sends notices, and is dropped for them.
   */
  cap: { perMedian: 2, ms: 300 },
  /** Until there are samples. */
  firstLagMs: 40,
  /** With more bytes in flight than this, a round's lag is taken to grow with them. */
  smallBytes: 16 * 1024,
  /** The lag for each of those bytes until it has been measured: a LAN of 8 Mbit/s. */
  firstMsPerByte: 0.001,
  /** The window of the trackers, while notices are rare. */
  windowSeconds: 8,
  /**
   * Notices are counted against half of the channel's rate. A few come together whenever a load begins, and say little
   * about the rounds that follow, so those are `free`. Each further one doubles the window, and adds `ms` and
   * `headroom`. At most `most` count, so that a bad spell is forgotten in the end.
   */
  perNotice: { rateShare: 0.5, free: 4, ms: 1.5, headroom: 0.06, most: 12 },
} as const;

const SIZE_CLASSES = 10;

/** The lag to expect of a round, from the lags of earlier ones. */
class LagEstimate {
  private readonly small = new PeakTracker();
  /** Lag for each byte in flight. Each tracker is for twice as many bytes as the one before. */
  private readonly perByte = Array.from({ length: SIZE_CLASSES }, () => new PeakTracker());

  add(lagMs: number, bytes: number, now: number): void {
    const sizeClass = classOf(bytes);
    if (sizeClass < 0) this.small.add(lagMs, now);
    else at(this.perByte, sizeClass).add(lagMs / bytes, now);
  }

  lagMs(bytes: number, window: number, now: number): number {
    const { firstLagMs, firstMsPerByte } = LEAD_TUNING;
    const lag = this.small.empty ? firstLagMs : this.small.value(window, now);
    const sizeClass = classOf(bytes);
    if (sizeClass < 0) return lag;
    const known = this.perByte.findLast((tracker, index) => index <= sizeClass && !tracker.empty);
    return Math.max(lag, bytes * (known?.value(window, now) ?? firstMsPerByte));
  }
}

export class ReleaseLead {
  private worst = new LagEstimate();
  private readonly median = new LagEstimate();
  private readonly notices = new LeakyBucket(0);

  constructor(private readonly noticesPerHour: () => number) {}

  /** For a round that makes so many bytes in flight. */
  leadMs(bytes: number, now: number): number {
    const { leastMs, headroom, cap, windowSeconds, perNotice } = LEAD_TUNING;
    const excess = Math.max(0, this.notices.levelAt(now) - perNotice.free);
    const window = Math.min(MAX_WINDOW_SECONDS, Math.round(windowSeconds * 2 ** excess));

    // The cap is on the estimate and not on each sample, since a lag for each byte grows when it is scaled to a larger
    // round. It goes by the plain window and headroom, which no member's notices can raise.
    const wanted = (headroom + perNotice.headroom * excess) * this.worst.lagMs(bytes, window, now);
    const most = cap.ms + cap.perMedian * headroom * this.median.lagMs(bytes, windowSeconds, now);
    return Math.min(MAX_RELEASE_LEAD_MS, leastMs + perNotice.ms * excess + Math.min(wanted, most));
  }

  /** All members have answered a round that left with so many bytes in flight. */
  onLags(lagsMs: Iterable<number>, bytes: number, now: number): void {
    const sorted = [...lagsMs].sort((a, b) => a - b);
    if (sorted.length === 0) return;
    this.worst.add(at(sorted, sorted.length - 1), bytes, now);
    // The lower of two middle values, so that even one member of two cannot raise it.
    this.median.add(at(sorted, (sorted.length - 1) >> 1), bytes, now);
  }

  /** Forgets the worst lags so far, and goes on from this one. */
  startAgain(lagMs: number, now: number): void {
    this.worst = new LagEstimate();
    this.worst.add(lagMs, 0, now);
  }

  onNotice(now: number): void {
    const { rateShare, most } = LEAD_TUNING.perNotice;
    this.notices.drainPerMs = (rateShare * this.noticesPerHour()) / 3_600_000;
    if (this.notices.levelAt(now) < most) this.notices.add(now);
  }
}

/** Negative for a small round. */
const classOf = (bytes: number): number =>
  Math.min(SIZE_CLASSES - 1, Math.floor(Math.log2(bytes / LEAD_TUNING.smallBytes)));
