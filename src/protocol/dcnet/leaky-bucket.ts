/** Counts events, and forgets them at a steady rate. Its level says how far they are ahead of that rate. */
export class LeakyBucket {
  private level = 0;
  private at = -Infinity;

  constructor(public drainPerMs: number) {}

  levelAt(now: number): number {
    return this.level === 0 ? 0 : Math.max(0, this.level - Math.max(0, now - this.at) * this.drainPerMs);
  }

  /** Counts an event, and returns the new level. */
  add(now: number, weight = 1): number {
    this.level = this.levelAt(now) + weight;
    this.at = now;
    return this.level;
  }
}
