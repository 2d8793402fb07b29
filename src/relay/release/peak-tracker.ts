/**
 * The high end of a series of delays. It rises at once with a sample and falls slowly.
 *
 * It is the larger of two values. One is the latest peak, which halves every half second. The other is the second
 * highest of the per-second maxima over a window. For delays that vary at random, a new second exceeds that about
 * twice per window, so the window sets the rate of misses. Taking the second highest lets one stall pass.
 */
const HALF_LIFE_MS = 500;
const BUCKET_MS = 1000;
export const MAX_WINDOW_SECONDS = 256;

export class PeakTracker {
  private peak = 0;
  private peakAt = 0;
  /** The maximum of each of the latest seconds that had a sample, oldest first. */
  private readonly maxima: number[] = [];
  private bucketEnd = -Infinity;
  private sustained: { window: number; value: number } | undefined;

  get empty(): boolean {
    return this.maxima.length === 0;
  }

  add(sample: number, now: number): void {
    const { maxima } = this;
    this.peak = Math.max(sample, this.peakValue(now));
    this.peakAt = now;
    if (now >= this.bucketEnd) {
      this.bucketEnd = now + BUCKET_MS;
      if (maxima.push(sample) > MAX_WINDOW_SECONDS) maxima.shift();
    } else if (sample > (maxima.at(-1) ?? 0)) {
      maxima[maxima.length - 1] = sample;
    } else {
      return;
    }
    this.sustained = undefined;
  }

  value(window: number, now: number): number {
    if (this.sustained?.window !== window) {
      const [highest = 0, second = highest] = this.maxima.slice(-window).sort((a, b) => b - a);
      this.sustained = { window, value: second };
    }
    return Math.max(this.peakValue(now), this.sustained.value);
  }

  private peakValue(now: number): number {
    return this.peak * 2 ** ((this.peakAt - now) / HALF_LIFE_MS);
  }
}
