/**
 * How often rounds may leave and how large they may be. Both follow the queueing that answers meet: the time
 * beyond each member's own best round trip. That grows when the LAN or the machines fill up, and not with
 * distance, so remote members get more rounds in flight and a crowded LAN gets fewer.
 */
import type { Channel } from '../protocol/group.js';
import { MAX_ROUNDS_IN_FLIGHT } from '../protocol/limits.js';

const KIB = 1024;
const MIN_BUDGET = 8 * KIB;
const FIRST_BUDGET = 32 * KIB;
const MAX_BUDGET = 256 * KIB;
/** The queueing that bulk may add to a round. */
const BULK_DELAY_MS = 2;
/** The median member waits for half of a round's work, so this leaves about a third of the time free. */
const INTERVAL_PER_EXCESS = 3;
const GAP_PER_EXCESS = 1.5;
const PEAK_HALF_LIFE_MS = 10_000;
const MIN_PATIENCE_MS = 1500;
const MAX_PATIENCE_MS = 10_000;
const BURST_MS = 10;

export interface Sample {
  /** The furthest member's best round trip. */
  readonly distance: number;
  /** The median member's time beyond its best. */
  readonly excess: number;
  /** From sending to the last answer. */
  readonly took: number;
  /** The round used most of its budget. */
  readonly full: boolean;
  /** Somebody lost part of its broadcast. */
  readonly repaired: boolean;
}

export class Pace {
  /** Downstream bytes for one round. Answers may cost the LAN a few times that. */
  budget = FIRST_BUDGET;
  private distance = 0;
  private excess = 0;
  /** The queueing of rounds that carry no bulk. */
  private lightExcess = 0;
  private peak = { took: 0, at: 0 };
  /** When the LAN will have carried what was sent, at the channel's limit. */
  private freeAt = 0;

  constructor(private readonly channel: () => Channel) {}

  /** Between rounds that only poll standing grants. */
  get interval(): number {
    const { paceMs, idlePaceMs } = this.channel();
    return Math.max(paceMs, Math.min(idlePaceMs, INTERVAL_PER_EXCESS * this.excess));
  }

  /** Between rounds that carry something, while others are in flight. */
  get gap(): number {
    return Math.min(
      this.interval,
      Math.max(GAP_PER_EXCESS * this.excess, this.distance / MAX_ROUNDS_IN_FLIGHT),
    );
  }

  /** When an answer is late enough to suspect that the broadcast was lost. */
  get overdue(): number {
    return this.distance + Math.min(4 * this.excess, 2 * this.distance + 30) + 6;
  }

  get window(): number {
    const rounds = Math.ceil((this.distance + 2 * this.excess) / Math.max(this.gap, 0.5)) + 2;
    return Math.min(MAX_ROUNDS_IN_FLIGHT - 2, rounds);
  }

  get notBefore(): number {
    return this.freeAt - BURST_MS;
  }

  /** How long a member may be silent before it loses its place. */
  patience(now: number): number {
    return Math.min(MAX_PATIENCE_MS, MIN_PATIENCE_MS + 3 * this.recentPeak(now));
  }

  spend(lanBytes: number, now: number): void {
    const { lanMbps } = this.channel();
    if (lanMbps === 0) return;
    this.freeAt = Math.max(this.freeAt, now) + lanBytes / (125 * lanMbps);
    this.budget = Math.max(MIN_BUDGET, Math.min(this.budget, 125 * lanMbps * BULK_DELAY_MS));
  }

  observe({ distance, excess, took, full, repaired }: Sample, now: number): void {
    this.distance = distance;
    this.peak = { took: Math.max(took, this.recentPeak(now)), at: now };
    // One stall must not slow the rounds that follow it.
    const bounded = Math.min(excess, 2 * this.excess + 2);
    this.excess += (bounded - this.excess) / 8;
    if (!full) {
      this.lightExcess += (bounded - this.lightExcess) / 32;
      return;
    }
    const crowded = repaired || excess > Math.min(this.lightExcess, this.excess) + BULK_DELAY_MS;
    this.budget = Math.max(
      MIN_BUDGET,
      Math.min(MAX_BUDGET, Math.round(this.budget * (crowded ? 0.93 : 1.07))),
    );
  }

  private recentPeak(now: number): number {
    return this.peak.took * 2 ** ((this.peak.at - now) / PEAK_HALF_LIFE_MS);
  }
}
