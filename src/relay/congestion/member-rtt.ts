/** A client that holds the channel's history, and how quickly it answers. None of this is ever shown (R18). */
import type { Round } from '../../protocol/wire/indices.js';

/** A member this much slower than the others, for this long, holds everyone up and is dropped. */
const SLOW_MS = 500;
const SLOW_FOR_MS = 5000;

export class MemberRtt {
  /** Its round trip when nothing queues. It falls with any quicker answer, and rises only by `recede`. */
  distance = Infinity;
  /** Its best ever. Reminders are timed by this, so an answer that one prompted cannot put off the next. */
  best = Infinity;
  /** The latest answer's time beyond `distance`. */
  excess = 0;
  /** Whether the next opening marks it as continuing. */
  continues = false;
  private slowSince: number | undefined;

  constructor(
    /** The round that it must answer next. */
    public next: Round,
  ) {}

  measure(roundTrip: number): void {
    this.best = Math.min(this.best, roundTrip);
    this.distance = Math.min(this.distance, roundTrip);
    this.excess = roundTrip - this.distance;
  }

  /**
   * Follows a route that has become longer. Queueing explains neither a lateness far beyond the `typical`
   * member's, nor the part that is `common` to all in a round that had the LAN to itself.
   */
  recede(typical: number, common: number): void {
    this.distance += common / 2 + Math.max(0, this.excess - 2 * typical - 10) / 16;
  }

  /** `typical` is the round trip of the median member. */
  drags(roundTrip: number, typical: number, now: number): boolean {
    this.slowSince = roundTrip > SLOW_MS + 2 * typical ? (this.slowSince ?? now) : undefined;
    return this.slowSince !== undefined && now - this.slowSince > SLOW_FOR_MS;
  }
}
