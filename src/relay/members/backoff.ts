/**
 * Every join or loss of a member forces a new epoch on everybody. So each earns the identity points, which
 * fade with time, and above `FREE_POINTS` it must wait exponentially longer before it is a member again.
 */

const JOIN_POINTS = 1;
const LATE_POINTS = 2;
const FREE_POINTS = 3.5;
const MAX_POINTS = 12;
const MS_TO_FORGIVE_A_POINT = 60_000;
/** The administrator is shown for this long that a member was dropped for lateness. */
const SHOWN_MS = 60 * 60_000;

export class Backoff {
  private readonly scores = new Map<string, { points: number; at: number }>();
  private readonly excused = new Set<string>();
  private readonly lateAt = new Map<string, number>();

  /** Returns the time from which this identity may be a member. */
  joined(identity: string, now: number): number {
    if (this.excused.delete(identity)) return now;
    const excess = this.add(identity, JOIN_POINTS, now) - FREE_POINTS;
    return excess > 0 ? now + 500 * 2 ** Math.ceil(excess) : now;
  }

  late(identity: string, now: number): void {
    if (this.excused.has(identity)) return;
    this.add(identity, LATE_POINTS, now);
    this.lateAt.set(identity, now);
  }

  /** How long ago it was last dropped for lateness, if that was lately. */
  secondsSinceLate(identity: string, now: number): number | undefined {
    const agoMs = now - (this.lateAt.get(identity) ?? -Infinity);
    return agoMs < SHOWN_MS ? Math.floor(agoMs / 1000) : undefined;
  }

  /** It lost its place through no fault of its own, so its next join is free. */
  excuse(identity: string): void {
    this.excused.add(identity);
  }

  /** Forgets identities that have left the roster, so that the table never outgrows it. */
  keepOnly(identities: ReadonlySet<string>): void {
    for (const table of [this.scores, this.excused, this.lateAt]) {
      for (const identity of table.keys()) if (!identities.has(identity)) table.delete(identity);
    }
  }

  private add(identity: string, points: number, now: number): number {
    const old = this.scores.get(identity) ?? { points: 0, at: now };
    const left = Math.max(0, old.points - (now - old.at) / MS_TO_FORGIVE_A_POINT);
    const total = Math.min(MAX_POINTS, left + points);
    this.scores.set(identity, { points: total, at: now });
    return total;
  }
}
