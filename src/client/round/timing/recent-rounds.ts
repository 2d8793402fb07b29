/**
 * Remembers roughly when recent rounds had their cut-offs, so that a listing shows how long its lateness lasted. It goes
 * by a grid of the relay's time, so all clients that saw a round come to the same answer, in bounded memory.
 */
import type { Round } from '../../../protocol/wire/indices.js';
import { MAX_EARLY_MS, MAX_LAG_MS } from '../../../protocol/wire/limits.js';

const STEP_MS = 250;

export class RecentRounds {
  private steps: { readonly start: number; last: Round }[] = [];
  private forgotten = -1;

  add(round: Round, cutoff: number): void {
    const start = Math.floor(cutoff / STEP_MS) * STEP_MS;
    const latest = this.steps.length > 0 ? this.steps[this.steps.length - 1] : undefined;
    if (latest?.start === start) {
      latest.last = round;
      return;
    }
    this.steps.push({ start, last: round });
    const kept = this.steps.findIndex((step) => step.start >= start - MAX_LAG_MS - MAX_EARLY_MS);
    this.forgotten = this.steps[kept - 1]?.last ?? this.forgotten;
    this.steps = this.steps.slice(kept);
  }

  /** No later than the cut-off of `round`, if this client saw it. */
  earliestCutoff(round: Round): number {
    if (round <= this.forgotten) return -Infinity;
    return this.steps.find(({ last }) => last >= round)?.start ?? -Infinity;
  }
}
