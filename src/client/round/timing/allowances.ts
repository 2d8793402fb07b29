/**
 * R10: the relay sees when each answer arrives, so owning a slot or a record must not make a client slower. Where an
 * owner does more than the others, every client spends a time that follows from the round alone. These are those
 * times. They carry anonymity and are not tuning: one that is too short shows the owner.
 *
 * A constant that fits one machine is too short on the next, so the times are multiplied by the machine's `slowness`.
 * That is measured once, on made-up rounds before the client dials. It never follows real rounds: those are slower for
 * an owner, so an allowance that adapted to them would show who has been sending.
 */
import type { AnswerTiming } from '../../../node/status.js';
import type { Host } from '../../../protocol/host/peer.js';

export interface RoundHost extends Host {
  /** Blocks the round thread until this time on its clock, which is at most a few milliseconds away. */
  sleepUntil(time: number): void;
  /** The same, but the thread keeps its core busy meanwhile, as an owner's thread does. */
  spinUntil(time: number): void;
}

/** What every client fills in one round. It follows from the round and the schedule alone. */
export interface Filling {
  /** How many pseudonyms each client has. */
  readonly pseudonyms: number;
  /** Slots, decoys included, and their size in all. */
  readonly seals: number;
  readonly bytes: number;
}

/**
 * For reading the first pseudonym's outbox and deciding on its wake bit, for the same with each further pseudonym, and
 * for writing a slot's plaintext. Copying hardly varies by machine.
 */
const FILL_MS = { outbox: 0.04, furtherOutbox: 0.008, slot: 0.025, perByte: 0.000004 };

/**
 * For posting a record to the application thread. Only a round's first post finds its code in no cache and wakes that
 * thread. An item is a sent slot, or a destination for cover requests.
 */
const HAND_OVER_MS = { post: 0.15, furtherPost: 0.06, perItem: 0.005 };

/**
 * During a download the owner posts in every round, and a loaded machine schedules a thread later for having used
 * more of a core. So every client spins for `spentMs` for each record above `recordBytes` that could be its own.
 */
export const BULK = { recordBytes: 8192, spentMs: 0.1 };

/** For judging an opening or a notice, which may end the lineage of a client that has one. */
export const JUDGING_MS = 2;

/** `slowness` is `margin` times the median share of the plain allowance that a made-up owner needed, up to `most`. */
const SLOWNESS = { margin: 2.5, most: 20 };

export function slownessFrom(shares: readonly number[]): number {
  const median = shares.toSorted((a, b) => a - b)[shares.length >> 1] ?? 0;
  return Math.max(1, Math.min(SLOWNESS.most, SLOWNESS.margin * median));
}

export class Allowances {
  private readonly counts = { rounds: 0, overruns: 0, ownRounds: 0, ownOverruns: 0 };

  constructor(
    private readonly host: RoundHost,
    private readonly slowness: number,
    /** Told what share of its allowance each filling of an own slot took. */
    private readonly measured?: (share: number) => void,
  ) {}

  /** Only this client's own user may see it. */
  get timing(): AnswerTiming {
    return { allowanceMs: this.slowness * (FILL_MS.outbox + FILL_MS.slot), ...this.counts };
  }

  /** `posts` is at least 1. */
  handOverMs(posts: number, items: number): number {
    const { post, furtherPost, perItem } = HAND_OVER_MS;
    return this.slowness * (post + (posts - 1) * furtherPost + items * perItem);
  }

  /** Waits until the time for filling this round, which started at `began`, is over. `own` says that it owns a slot. */
  finishFilling({ pseudonyms, seals, bytes }: Filling, began: number, own: boolean): void {
    const { host, counts } = this;
    const outboxesMs = FILL_MS.outbox + FILL_MS.furtherOutbox * (pseudonyms - 1);
    const fixedMs = this.slowness * (outboxesMs + FILL_MS.slot * seals);
    const allowedMs = fixedMs + FILL_MS.perByte * bytes;
    const share = (host.clock.now() - began) / allowedMs;
    const overran = Number(share > 1);
    counts.rounds++;
    counts.overruns += overran;
    counts.ownRounds += Number(own);
    counts.ownOverruns += overran * Number(own);
    if (this.measured && own) this.measured(share);
    host.sleepUntil(began + allowedMs);
  }
}
