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
import { MAX_WINDOW_SECONDS, PeakTracker, type Phase } from './peak-tracker.js';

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
   * Notices are counted apart for set-ups, for bulk and for all other rounds, since a longer lead for one of these
   * prevents none of the others'. Each count has `rateShare` of the channel's rate. A few notices come together whenever
   * a load begins, and say little about the rounds that follow, so those are `free`. Each further one doubles the window,
   * and adds `ms` and `headroom`. At most `most` count, so that a bad spell is forgotten in the end.
   */
  perNotice: { rateShare: 0.3, free: 3, ms: 1.5, headroom: 0.06, most: 11 },
  /**
   * Members are done with an aside sooner than with a round that they answer. Its lag is taken to be shorter by the lower
   * quartile of the last `samples` differences, and by at most `mostShare`.
   */
  aside: { samples: 16, mostShare: 0.5 },
  /**
   * An opening makes every client derive keys, so its lag says nothing about other rounds. It is covered by the worst of
   * the last `samples` openings, and by at least `moreMs` beyond the usual lead.
   */
  opening: { samples: 3, moreMs: 20 },
  /** Earlier lags say little about a group that has just grown a lot. So the lead is at least this for each newcomer. */
  perUnmeasuredMs: 12,
} as const;

/** What a round's lag depends on. */
export interface Conditions {
  /** Its own, with all that is in flight before it. */
  readonly bytes: number;
  readonly phase: Phase;
  /** It is an opening, or left while one was in flight and so waits behind it. */
  readonly opening?: 'itself' | 'behind' | undefined;
  /** How many members an opening has brought in, until an ordinary round has been measured with most members. */
  readonly unmeasured?: number;
}

const SIZE_CLASSES = 10;

/** The lags of rounds whose sizes are within a factor of two. */
class SizeClass {
  private readonly lag = new PeakTracker();
  private readonly bytes = new PeakTracker();
  private readonly lagPerByte = new PeakTracker();

  get empty(): boolean {
    return this.lag.empty;
  }

  add(lagMs: number, { bytes, phase }: Conditions, now: number): void {
    this.lag.add(lagMs, now, phase);
    this.bytes.add(bytes, now, phase);
    this.lagPerByte.add(lagMs / bytes, now, phase);
  }

  /**
   * A queue grows with the bytes, but a machine's stall does not. So a lag is scaled up only for a round that is
   * larger than the recent ones.
   */
  lagMs({ bytes, phase }: Conditions, window: number, now: number): number {
    const peak = (tracker: PeakTracker): number => tracker.value(window, now, phase);
    return Math.min(bytes * peak(this.lagPerByte), peak(this.lag) * Math.max(1, bytes / peak(this.bytes)));
  }
}

/** The lag to expect of a round, from the lags of earlier ones. */
class LagEstimate {
  private readonly small = new PeakTracker();
  /** Each is for twice as many bytes in flight as the one before. */
  private readonly larger = Array.from({ length: SIZE_CLASSES }, () => new SizeClass());

  add(lagMs: number, conditions: Conditions, now: number): void {
    const sizeClass = classOf(conditions.bytes);
    if (sizeClass < 0) this.small.add(lagMs, now, conditions.phase);
    else at(this.larger, sizeClass).add(lagMs, conditions, now);
  }

  lagMs(conditions: Conditions, window: number, now: number): number {
    const { firstLagMs, firstMsPerByte } = LEAD_TUNING;
    const { bytes, phase } = conditions;
    const lag = this.small.empty ? firstLagMs : this.small.value(window, now, phase);
    const sizeClass = classOf(bytes);
    if (sizeClass < 0) return lag;
    const known = this.larger.findLast((each, index) => index <= sizeClass && !each.empty);
    return Math.max(lag, known?.lagMs(conditions, window, now) ?? bytes * firstMsPerByte);
  }
}

export class ReleaseLead {
  private worst = new LagEstimate();
  private readonly median = new LagEstimate();
  private readonly notices = {
    'set-up': new LeakyBucket(0),
    bulk: new LeakyBucket(0),
    other: new LeakyBucket(0),
  };
  private readonly asideSavingsMs: number[] = [];
  private readonly openingLeadsMs: number[] = [];

  constructor(private readonly noticesPerHour: () => number) {}

  leadMs(conditions: Conditions, aside: boolean, now: number): number {
    const { leastMs, headroom, cap, windowSeconds, perNotice } = LEAD_TUNING;
    // What makes ordinary rounds late makes all others late too.
    const level = Math.max(this.noticesOf(conditions).levelAt(now), this.notices.other.levelAt(now));
    const excess = Math.max(0, level - perNotice.free);
    const window = Math.min(MAX_WINDOW_SECONDS, Math.round(windowSeconds * 2 ** excess));
    let lagMs = this.worst.lagMs(conditions, window, now);
    if (aside) lagMs -= Math.min(this.asideSavingMs, LEAD_TUNING.aside.mostShare * lagMs);

    // The cap is on the estimate and not on each sample, since a lag for each byte grows when it is scaled to a larger
    // round. It goes by the plain window and headroom, which no member's notices can raise.
    const wanted = (headroom + perNotice.headroom * excess) * lagMs;
    const most = cap.ms + cap.perMedian * headroom * this.median.lagMs(conditions, windowSeconds, now);
    const usualMs = leastMs + perNotice.ms * excess + Math.min(wanted, most);
    const unmeasuredMs = LEAD_TUNING.perUnmeasuredMs * (conditions.unmeasured ?? 0);
    if (conditions.opening !== 'itself') return Math.max(usualMs, unmeasuredMs);
    return Math.max(usualMs + LEAD_TUNING.opening.moreMs, unmeasuredMs, ...this.openingLeadsMs);
  }

  /** All members have answered a round. If it followed an aside, `asideLagMs` is the worst lag of that one. */
  onLags(
    lagsMs: Iterable<number>,
    asideLagMs: number | undefined,
    conditions: Conditions,
    now: number,
  ): void {
    const sorted = [...lagsMs].sort((a, b) => a - b);
    const worst = sorted.at(-1);
    if (worst === undefined) return;
    // The lower of two middle values, so that even one member of two cannot raise it.
    const median = at(sorted, (sorted.length - 1) >> 1);
    if (conditions.opening === 'itself') this.onOpeningLags(worst, median);
    if (conditions.opening) return;
    this.worst.add(worst, conditions, now);
    this.median.add(median, conditions, now);
    if (asideLagMs === undefined || classOf(conditions.bytes) >= 0) return;
    const { asideSavingsMs: savings } = this;
    if (savings.push(Math.max(0, worst - asideLagMs)) > LEAD_TUNING.aside.samples) savings.shift();
  }

  /** Forgets the worst lags so far, and goes on from this one. */
  startAgain(lagMs: number, now: number): void {
    this.worst = new LagEstimate();
    this.worst.add(lagMs, { bytes: 0, phase: 'calm' }, now);
    this.asideSavingsMs.length = this.openingLeadsMs.length = 0;
  }

  /** A round that left under these conditions was late. */
  onNotice(conditions: Conditions, now: number): void {
    // Its lag has lengthened the next opening's lead already.
    if (conditions.opening) return;
    const { rateShare, most } = LEAD_TUNING.perNotice;
    const notices = this.noticesOf(conditions);
    notices.drainPerMs = (rateShare * this.noticesPerHour()) / 3_600_000;
    if (notices.levelAt(now) < most) notices.add(now);
  }

  private onOpeningLags(worstMs: number, medianMs: number): void {
    const { leastMs, headroom, cap, opening } = LEAD_TUNING;
    const leadMs = leastMs + Math.min(headroom * worstMs, cap.ms + cap.perMedian * headroom * medianMs);
    if (this.openingLeadsMs.push(leadMs) > opening.samples) this.openingLeadsMs.shift();
  }

  private noticesOf({ bytes, phase }: Conditions): LeakyBucket {
    return this.notices[phase === 'set-up' ? phase : classOf(bytes) >= 0 ? 'bulk' : 'other'];
  }

  private get asideSavingMs(): number {
    const { samples } = LEAD_TUNING.aside;
    if (this.asideSavingsMs.length < samples) return 0;
    return at(
      this.asideSavingsMs.toSorted((a, b) => a - b),
      samples / 4,
    );
  }
}

/** Negative for a small round. */
const classOf = (bytes: number): number =>
  Math.min(SIZE_CLASSES - 1, Math.floor(Math.log2(bytes / LEAD_TUNING.smallBytes)));
