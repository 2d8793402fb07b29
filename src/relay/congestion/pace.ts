/**
 * How often rounds may leave and how much they may carry. Both follow the queueing that answers meet: the time
 * beyond each member's own best round trip. That grows when the LAN or the machines fill up, and not with distance,
 * so remote members get more rounds in flight and a crowded LAN gets fewer.
 *
 * Ordinary rounds set the pace, and how many may be in flight. Where members are slower than the way to them is
 * long, that is one: each round leaves when the last has come back. Bulk keeps to that pace and to a window of
 * bytes in flight, which grows while the queueing stays below an allowance and shrinks above it.
 */
import { KIB } from '../../protocol/flows/limits.js';
import type { Channel } from '../../protocol/group/group.js';
import { MAX_ROUNDS_IN_FLIGHT } from '../../protocol/wire/limits.js';

/** However full the window is, an office's small flows get through: so many bytes a millisecond, up to a bound. */
const LEAST_RATE = { down: 600, up: 120 };
const LEAST_RATE_MS = 60;
const MIN_BUDGET = 4 * KIB;
const MIN_WINDOW = 32 * KIB;
const LASTING_ROUNDS = 32;
const FIRST_WINDOW = 256 * KIB;
const MAX_WINDOW = 8192 * KIB;
/** The queueing that a full round may meet: little if one sender's bulk would hold up others, and otherwise more. */
const YIELDING = { perExcess: 1.25, ms: 3.5 };
const UNOPPOSED = { perExcess: 2, ms: 20 };
/** The median member waits for about half of the work of a round, so rounds that come closer than this queue. */
const INTERVAL_PER_EXCESS = 2;
/** So much of the slowest member's lateness is put down to jitter, which more rounds in flight can hide. */
const JITTER_MS = 6;
/** Rounds that fill the members' time to the brim would queue at every small delay. */
const WORK_MARGIN = 1.5;
/** Below this an answer costs the members too little to be worth sparing. */
const ASIDES_FROM_EXCESS_MS = 2;
const MAX_AFTER_ASIDE_MS = 20;
const GAP_PER_EXCESS = 1;
const MAX_INTERVAL_MS = 500;
const PEAK_HALF_LIFE_MS = 10_000;
const MIN_ANSWER_TIMEOUT_MS = 1500;
const MAX_ANSWER_TIMEOUT_MS = 10_000;
const BURST_MS = 10;
const MAX_REPLY_WAIT_MS = 4;

/** What a round carried. */
export interface Load {
  /** Its bytes, as they count against the window. */
  readonly bytes: number;
  /** It used up its budget, or followed closely on one that did. */
  readonly bulk: boolean;
  /** One pseudonym had much of it, while others were active. */
  readonly yields: boolean;
}

export interface Sample {
  /** The furthest member's round trip when nothing queues, now and at its best. */
  readonly distance: number;
  readonly best: number;
  /** The median member's time beyond its distance. */
  readonly excess: number;
  /** From sending to the last answer. */
  readonly took: number;
  /** Somebody lost part of its broadcast. */
  readonly repaired: boolean;
}

export class Pace {
  private window = FIRST_WINDOW;
  /** For how many rounds in a row it has been the smallest. */
  private atLeastWindow = 0;
  private inFlight = 0;
  private distance = 0;
  private best = 0;
  /** Of ordinary rounds, and of all. */
  private baseExcess = 0;
  private excess = 0;
  private took = 0;
  private peak = { took: 0, at: 0 };
  /** When the LAN will have carried what was sent, at the channel's limit. */
  private freeAt = 0;

  constructor(private readonly channel: () => Channel) {}

  /** Between rounds that poll standing grants, or carry bulk. */
  get interval(): number {
    const crowded = Math.min(MAX_INTERVAL_MS, INTERVAL_PER_EXCESS * this.baseExcess);
    return Math.max(this.channel().paceMs, this.spread, crowded);
  }

  /** Between rounds of bulk that others share: those in flight are spread over a round's time. */
  get bulkInterval(): number {
    return (this.distance + INTERVAL_PER_EXCESS * this.excess) / (this.depth + 1);
  }

  /** How many ordinary rounds can be in flight without queueing behind each other. */
  get depth(): number {
    const work = INTERVAL_PER_EXCESS * this.baseExcess;
    if (work <= 0) return MAX_ROUNDS_IN_FLIGHT;
    const fitting = Math.floor(Math.min(this.took, this.distance + work + JITTER_MS) / (WORK_MARGIN * work));
    return Math.max(1, Math.min(MAX_ROUNDS_IN_FLIGHT, fitting));
  }

  /** The time from round to round that interval and depth allow together. */
  get period(): number {
    return Math.max(this.interval, this.took / this.depth);
  }

  /** How long a round waits for quick replies to what the last one brought: the rarer rounds are, the more that pays. */
  get replyWait(): number {
    return Math.min(MAX_REPLY_WAIT_MS, this.baseExcess / 3);
  }

  get asidesPay(): boolean {
    return this.baseExcess >= ASIDES_FROM_EXCESS_MS;
  }

  /** The time that members get for an aside. The next round then finds the application's reaction waiting. */
  get afterAside(): number {
    return Math.min(MAX_AFTER_ASIDE_MS, 1.2 * this.baseExcess);
  }

  /** Before a round that carries something small, while others are in flight. */
  get gap(): number {
    return Math.min(this.interval, Math.max(GAP_PER_EXCESS * this.baseExcess, this.spread));
  }

  /** The bytes that the next round may carry. */
  get budget(): number {
    const { interval, window } = this;
    const { lanMbps } = this.channel();
    const share = window * Math.min(0.5, (1.25 * interval) / (this.distance + interval));
    const limit = lanMbps > 0 ? 125 * lanMbps * interval : Infinity;
    const least = LEAST_RATE.down * Math.min(this.period, LEAST_RATE_MS);
    return Math.max(
      MIN_BUDGET,
      Math.floor(Math.min(limit, Math.max(least, Math.min(share, window - this.inFlight)))),
    );
  }

  /** The slot bytes that the next round may grant, whatever its budget. */
  get leastUpstream(): number {
    return LEAST_RATE.up * Math.min(this.period, LEAST_RATE_MS);
  }

  /** When an answer is late enough to suspect that the broadcast was lost. */
  get overdue(): number {
    return this.best + Math.min(4 * this.excess, 2 * this.best + 50) + 6;
  }

  get maxRounds(): number {
    const rounds = Math.ceil((this.distance + 2 * this.baseExcess) / Math.max(this.gap, 0.5)) + 2;
    return Math.min(MAX_ROUNDS_IN_FLIGHT - 2, rounds);
  }

  get notBefore(): number {
    return this.freeAt - BURST_MS;
  }

  /** How long a member may be silent before it loses its place. */
  patience(now: number): number {
    return Math.min(MAX_ANSWER_TIMEOUT_MS, MIN_ANSWER_TIMEOUT_MS + 3 * this.recentPeak(now));
  }

  sent(bytes: number, lanBytes: number, now: number): void {
    const { lanMbps } = this.channel();
    this.inFlight += bytes;
    if (lanMbps > 0) this.freeAt = Math.max(this.freeAt, now) + lanBytes / (125 * lanMbps);
  }

  /** A round that could not be decoded gives no sample. */
  settled({ bytes, bulk, yields }: Load, sample: Sample | undefined, now: number): void {
    const inUse = 2 * this.inFlight > this.window;
    this.inFlight -= bytes;
    if (!sample) return;
    const { distance, best, excess, took, repaired } = sample;
    this.distance = distance;
    this.best = best;
    this.peak = { took: Math.max(took, this.recentPeak(now)), at: now };
    this.excess = follow(this.excess, excess);
    // Queueing that outlasts the smallest window is not the bulk's doing. One stall must not pass for that, or
    // the allowance would stay raised for as long as the bulk lasts.
    this.atLeastWindow = bulk && this.window === MIN_WINDOW ? this.atLeastWindow + 1 : 0;
    if (!bulk || this.atLeastWindow > (yields ? LASTING_ROUNDS : 0)) {
      this.baseExcess = follow(this.baseExcess, excess);
      this.took = follow(this.took || took, took);
    }
    if (!bulk) return;

    const { perExcess, ms } = yields ? YIELDING : UNOPPOSED;
    const allowed = perExcess * this.baseExcess + ms;
    const slack = repaired ? -0.5 : Math.max(-1, 1 - excess / allowed);
    if (slack < 0 || inUse) this.window += (slack * bytes) / 2;
    this.window = Math.max(MIN_WINDOW, Math.min(MAX_WINDOW, this.window));
  }

  /** Far members would use up the rounds in flight in a burst, and then wait, if they came closer than this. */
  private get spread(): number {
    return this.distance / (MAX_ROUNDS_IN_FLIGHT / 2);
  }

  private recentPeak(now: number): number {
    return this.peak.took * 2 ** ((this.peak.at - now) / PEAK_HALF_LIFE_MS);
  }
}

/** A moving average in which one stall counts for little, so that it does not slow the rounds after it. */
const follow = (average: number, sample: number): number =>
  average + (Math.min(sample, 2 * average + 2) - average) / 8;
