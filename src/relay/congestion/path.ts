/**
 * What the answers have shown about the path to all members together, and the timeouts that follow from it.
 */
import { TUNING } from './tuning.js';

/** The measurements of one round that every member answered. */
export interface Sample {
  /** The largest base RTT, and the largest minimum RTT, of any member. */
  readonly baseRttMs: number;
  readonly minRttMs: number;
  /** The median member's time beyond its own base RTT. */
  readonly queueDelayMs: number;
  /** From the round's departure to its last answer. */
  readonly roundMs: number;
}

function smooth(average: number, sample: number): number {
  const { gain, capFactor, capMs } = TUNING.smoothing;
  return average + (Math.min(sample, capFactor * average + capMs) - average) * gain;
}

export class PathEstimate {
  /** Of the furthest member. */
  baseRttMs = 0;
  /** Smoothed over all rounds. */
  queueDelayMs = 0;
  /** Smoothed over ordinary rounds only, so that bulk cannot raise the yardstick that it is held to. */
  ordinaryQueueDelayMs = 0;
  ordinaryRoundMs = 0;
  private minRttMs = 0;
  private peak = { roundMs: 0, at: 0 };

  update({ baseRttMs, minRttMs, queueDelayMs, roundMs }: Sample, ordinary: boolean, now: number): void {
    this.baseRttMs = baseRttMs;
    this.minRttMs = minRttMs;
    this.peak = { roundMs: Math.max(roundMs, this.recentPeakMs(now)), at: now };
    this.queueDelayMs = smooth(this.queueDelayMs, queueDelayMs);
    if (!ordinary) return;
    this.ordinaryQueueDelayMs = smooth(this.ordinaryQueueDelayMs, queueDelayMs);
    this.ordinaryRoundMs = smooth(this.ordinaryRoundMs || roundMs, roundMs);
  }

  get tailLossTimeoutMs(): number {
    const { perQueueDelay, capPerMinRtt, capMs, marginMs } = TUNING.tailLoss;
    const { minRttMs, queueDelayMs } = this;
    return minRttMs + Math.min(perQueueDelay * queueDelayMs, capPerMinRtt * minRttMs + capMs) + marginMs;
  }

  answerTimeoutMs(now: number): number {
    const { minMs, maxMs, perPeak } = TUNING.answerTimeout;
    return Math.min(maxMs, minMs + perPeak * this.recentPeakMs(now));
  }

  private recentPeakMs(now: number): number {
    return this.peak.roundMs * 2 ** ((this.peak.at - now) / TUNING.answerTimeout.peakHalfLifeMs);
  }
}
