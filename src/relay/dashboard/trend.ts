/** The recent past of the relay's totals, as rates. Totals cover all members and pseudonyms together (R18). */
import type { Totals } from '../totals.js';

export const TREND_MS = 120_000;

export interface Sample {
  readonly time: number;
  /** The mean since the sample before. Undefined if no round ended. */
  readonly roundMs: number | undefined;
  /** Bits a second. */
  readonly upstream: number;
  readonly downstream: number;
}

export class Trend {
  /** Oldest first. */
  samples: readonly Sample[] = [];
  private last: { time: number; totals: Totals } | undefined;

  add(time: number, totals: Totals): void {
    const { last } = this;
    this.last = { time, totals };
    if (!last || time <= last.time) return;
    const grown = (field: keyof Totals): number => totals[field] - last.totals[field];
    const rate = (field: keyof Totals): number => (8000 * grown(field)) / (time - last.time);
    const sample = {
      time,
      roundMs: grown('rounds') > 0 ? grown('roundMs') / grown('rounds') : undefined,
      upstream: rate('upstreamBytes'),
      downstream: rate('downstreamBytes'),
    };
    this.samples = [...this.samples.filter((each) => each.time >= time - TREND_MS), sample];
  }
}
