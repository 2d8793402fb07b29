/**
 * The high end of a series of delays. It rises at once with a sample and falls slowly.
 *
 * It is the larger of two values. One is the latest peak, which halves every half second. The other is the second
 * highest of the per-second maxima over a window. For delays that vary at random, a new second exceeds that about
 * twice per window, so the window sets the rate of misses. Taking the second highest lets one stall pass.
 *
 * A set-up makes every node do curve work, and delays are then far longer on a machine with few cores. Its maxima are
 * kept apart: they are expected again from the start of the next set-up, and do not count in between.
 */
const HALF_LIFE_MS = 500;
const BUCKET_MS = 1000;
export const MAX_WINDOW_SECONDS = 256;

export type Phase = 'calm' | 'set-up';

/** The maximum of each of the latest seconds that had a sample. */
class Maxima {
  bucketEnd = -Infinity;
  private readonly oldestFirst: number[] = [];
  private cached: { window: number; value: number } | undefined;

  add(sample: number, now: number): void {
    const { oldestFirst: maxima } = this;
    if (now >= this.bucketEnd) {
      this.bucketEnd = now + BUCKET_MS;
      if (maxima.push(sample) > MAX_WINDOW_SECONDS) maxima.shift();
    } else if (sample > (maxima.at(-1) ?? 0)) {
      maxima[maxima.length - 1] = sample;
    } else {
      return;
    }
    this.cached = undefined;
  }

  secondHighest(window: number): number {
    if (this.cached?.window !== window) {
      const [highest = 0, second = highest] = this.oldestFirst.slice(-window).sort((a, b) => b - a);
      this.cached = { window, value: second };
    }
    return this.cached.value;
  }
}

export class PeakTracker {
  empty = true;
  private peak = 0;
  private peakAt = 0;
  private readonly maxima = { calm: new Maxima(), 'set-up': new Maxima() };

  add(sample: number, now: number, phase: Phase = 'calm'): void {
    this.empty = false;
    this.peak = Math.max(sample, this.peakValue(now));
    this.peakAt = now;
    this.maxima[phase].add(sample, now);
  }

  value(window: number, now: number, phase: Phase = 'calm'): number {
    const { calm, 'set-up': setUp } = this.maxima;
    const peak = this.peakValue(now);
    if (phase === 'calm')
      return Math.max(peak, (calm.bucketEnd > -Infinity ? calm : setUp).secondHighest(window));
    // The LAN may have got worse since the last set-up, so the calm seconds just before this one count too.
    const calmCounts = setUp.bucketEnd === -Infinity || now - calm.bucketEnd < window * BUCKET_MS;
    return Math.max(peak, setUp.secondHighest(window), calmCounts ? calm.secondHighest(window) : 0);
  }

  private peakValue(now: number): number {
    return this.peak * 2 ** ((this.peakAt - now) / HALF_LIFE_MS);
  }
}
