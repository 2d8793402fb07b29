/** A client that holds the channel's history, and how quickly it answers. None of this is ever shown (R18). */
import type { Round } from '../protocol/indices.js';

/** Lets the best round trip follow a route that has become longer: a millisecond each second. */
const DRIFT = 0.001;
/** A member this much slower than the others, for this long, holds everyone up and is dropped. */
const SLOW_MS = 500;
const SLOW_FOR_MS = 5000;

export class Follower {
  /** Its best recent round trip. */
  distance = Infinity;
  /** Whether the next opening marks it as continuing. */
  continues = false;
  private measuredAt = 0;
  private slowSince: number | undefined;

  constructor(
    /** The round that it must answer next. */
    public next: Round,
  ) {}

  /** Returns the time beyond its best. An answer that a reminder may have prompted cannot raise that best. */
  measure(roundTrip: number, remindedAt: number, now: number): number {
    const drift = now - remindedAt < this.distance ? DRIFT * (now - this.measuredAt) : 0;
    this.distance = Math.min(roundTrip, this.distance + drift);
    this.measuredAt = now;
    return roundTrip - this.distance;
  }

  /** `typical` is the round trip of the median member. */
  drags(roundTrip: number, typical: number, now: number): boolean {
    this.slowSince = roundTrip > SLOW_MS + 2 * typical ? (this.slowSince ?? now) : undefined;
    return this.slowSince !== undefined && now - this.slowSince > SLOW_FOR_MS;
  }
}
