/**
 * R19: arrival times decide nothing. Every round is signed with two times on the relay's clock. Its slots hold what
 * applications had written by the **cut-off**, and its records reach them at the **release**. Both are part of the
 * history, so every client that the relay can decode has the same ones (R11).
 *
 * This file has the rules on those times that follow from the history alone. Every client applies them alike.
 */
import { Fifo } from '../flows/queues.js';
import { mapped, struct, u48, uint, type Value } from '../wire/codec.js';
import { demand } from '../wire/errors.js';
import type { Round } from '../wire/indices.js';
import {
  LISTINGS,
  MAX_EARLY_MS,
  MAX_RELEASE_LEAD_MS,
  MAX_UNRELEASED_BYTES,
  UNHURRIED_MS,
} from '../wire/limits.js';
import { LeakyBucket } from './leaky-bucket.js';

/** Milliseconds since the relay started the channel, sent as whole microseconds. */
export const RelayTime = mapped(
  u48,
  (microseconds) => microseconds / 1000,
  (milliseconds) => Math.round(milliseconds * 1000),
);

/** Times are whole microseconds, and are compared as doubles. Half a unit absorbs the rounding. */
export const TIME_GRAIN_MS = 0.0005;

export const onTimeGrid = (milliseconds: number): number => Math.round(milliseconds * 1000) / 1000;

/**
 * Rounds `from` to `through` reached some client too late for their release, the last of them at `arrival`. A client
 * sends this as its notice. The relay lists the union of all notices in a round, which names no client.
 */
export const Lateness = struct({ from: uint<Round>(6), through: uint<Round>(6), arrival: RelayTime });
export type Lateness = Value<typeof Lateness>;

export const unite = (a: Lateness | undefined, b: Lateness): Lateness => ({
  from: Math.min(a?.from ?? b.from, b.from) as Round,
  through: Math.max(a?.through ?? b.through, b.through) as Round,
  arrival: Math.max(a?.arrival ?? b.arrival, b.arrival),
});

export const covers = (listed: Lateness, notice: Lateness): boolean =>
  listed.from <= notice.from && listed.through >= notice.through && listed.arrival >= notice.arrival;

export interface RoundTimes {
  readonly cutoff: number;
  readonly release: number;
  readonly lateness?: Lateness | undefined;
}

/** The parts of a round's body that the rules look at. */
export interface TimedRound extends RoundTimes {
  readonly opening: { readonly marks: readonly string[] } | undefined;
  readonly grants: readonly { readonly cells: number }[];
  readonly records: readonly { readonly sealed: Uint8Array }[];
  readonly destinations: readonly unknown[];
}

/**
 * When what a round causes reaches the application thread. A round that only grants slots causes nothing that
 * anybody waits for. It gets longer, so that the many rounds that only poll are seldom late.
 */
export const dueTimeOf = ({ release, opening, records, lateness }: TimedRound): number =>
  opening !== undefined || records.length > 0 || lateness ? release : release + UNHURRIED_MS;

const ROUND_WEIGHT = 1024;
const DESTINATION_WEIGHT = 512;

interface Held {
  readonly until: number;
  readonly weight: number;
}

/**
 * What a client may have to hold because rounds are not yet released. If that had no bound, the relay could fill the
 * memory of an owner that gets its rounds early, and not of one that gets them just in time.
 *
 * A round counts until it is due, even if a later one is due sooner: that one may bring a given client nothing, and
 * then takes nothing with it. Slots count only until the release. A client hands them over with its next record and
 * not with their own round, and counting them for longer would hold back uploads.
 */
export class UnreleasedRounds {
  /** What counts until a release, and what counts for `UNHURRIED_MS` longer. In each queue the times rise. */
  private readonly hurried = new Fifo<Held>();
  private readonly unhurried = new Fifo<Held>();
  private bytes = 0;

  /** The earliest cut-off at which a round of this weight keeps within the bound. */
  roomFrom(weight: number): number {
    let excess = this.bytes + weight - MAX_UNRELEASED_BYTES;
    let from = -Infinity;
    for (let i = 0, j = 0; excess > 0;) {
      const hurriedFirst =
        (this.hurried.at(i)?.until ?? Infinity) <= (this.unhurried.at(j)?.until ?? Infinity);
      const held = hurriedFirst ? this.hurried.at(i++) : this.unhurried.at(j++);
      if (!held) break;
      excess -= held.weight;
      from = held.until;
    }
    return from;
  }

  /** Returns whether the round kept within the bound. */
  add(round: TimedRound, cellSize: number): boolean {
    const { cutoff, release, grants, records, destinations } = round;
    this.forget(this.hurried, cutoff);
    this.forget(this.unhurried, cutoff);

    let slots = 0;
    for (const { cells } of grants) slots += cells * cellSize;
    let rest = ROUND_WEIGHT + DESTINATION_WEIGHT * destinations.length;
    for (const { sealed } of records) rest += sealed.length;
    const due = dueTimeOf(round);
    if (slots > 0) this.hurried.push({ until: release, weight: slots });
    (due > release ? this.unhurried : this.hurried).push({ until: due, weight: rest });
    this.bytes += slots + rest;
    return this.bytes <= MAX_UNRELEASED_BYTES;
  }

  private forget(queue: Fifo<Held>, cutoff: number): void {
    for (let oldest = queue.at(0); oldest && oldest.until <= cutoff; oldest = queue.at(0)) {
      this.bytes -= oldest.weight;
      queue.shift();
    }
  }
}

/** Counts an epoch's listings by their cut-offs. */
export const countOfListings = (): LeakyBucket => new LeakyBucket(LISTINGS.perSecond / 1000);

export class TimeRules {
  private last: RoundTimes = { cutoff: 0, release: 0 };
  private readonly unreleased = new UnreleasedRounds();
  private listings = countOfListings();

  constructor(private readonly cellSize: () => number) {}

  /** Refuses the next round of the history if its times break a rule. */
  check(round: Round, body: TimedRound): void {
    const { cutoff, release, lateness } = body;
    demand(cutoff >= this.last.cutoff && release >= this.last.release, 'invalid', "a round's times fall");
    const lead = release - cutoff;
    const near = lead >= 0 && lead <= MAX_RELEASE_LEAD_MS + TIME_GRAIN_MS;
    demand(near, 'invalid', "a round's release is not shortly after its cut-off");
    demand(this.unreleased.add(body, this.cellSize()), 'oversized', 'too many rounds wait for their release');
    this.last = { cutoff, release };

    // Counted by epoch, since all members of an epoch have seen all of it and so come to the same count.
    if (body.opening !== undefined) this.listings = countOfListings();
    if (!lateness) return;
    const { from, through, arrival } = lateness;
    const possible = from <= through && through < round && arrival <= cutoff + MAX_EARLY_MS;
    demand(possible, 'invalid', 'a round lists a notice that nobody can have sent');
    demand(this.listings.add(cutoff) <= LISTINGS.burst, 'oversized', 'rounds list notices without end');
  }
}
