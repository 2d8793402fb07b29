/**
 * When the broadcast is tried out, and what the trials have shown about the LAN as a whole. A trial is a few datagrams
 * that belong to no round. Trials are few, and they grow rarer while nothing changes.
 */
import { LeakyBucket } from '../../protocol/dcnet/leaky-bucket.js';
import { DELIVERY } from './tuning.js';

/** Of two middle values, the lower. */
export const median = (values: readonly number[]): number | undefined =>
  [...values].sort((a, b) => a - b)[(values.length - 1) >> 1];

export class LossTrials {
  private lastAt = -Infinity;
  private intervalMs: number = DELIVERY.lossTrial.quickMs;
  /** Trials that follow at the quick pace whatever the ration says. */
  private unrationed = 0;
  private readonly ration = new LeakyBucket(1 / DELIVERY.lossTrial.everyMs);

  /** A newcomer costs a whole set-up, so its trials need no ration. */
  onNewcomer(): void {
    this.unrationed = DELIVERY.probation.trials;
    this.hasten();
  }

  hasten(): void {
    this.intervalMs = DELIVERY.lossTrial.quickMs;
  }

  dueAt(now: number): number {
    const { burst, everyMs } = DELIVERY.lossTrial;
    const overdrawn = this.unrationed > 0 ? 0 : Math.max(0, this.ration.levelAt(now) + 1 - burst);
    return Math.max(this.lastAt + this.intervalMs, now + overdrawn * everyMs);
  }

  onSent(now: number): void {
    this.lastAt = now;
    if (this.unrationed > 0) this.unrationed--;
    else this.ration.add(now);
    if (this.unrationed === 0) this.intervalMs = Math.min(DELIVERY.lossTrial.slowestMs, 2 * this.intervalMs);
  }
}

/** The broadcast's rate, by the dispersion of a packet train at the median member, which one liar cannot move. */
export class RateTrials {
  private lastAt = -Infinity;
  private intervalMs = 0;
  private latest = { trial: -1, asked: 0, samples: [] as number[] };
  private before: number | undefined;

  /** A stall can only stretch a train at most members, so the quicker of the last two trials counts. */
  get msPerByte(): number | undefined {
    const { before, result } = this;
    return result === undefined ? before : Math.min(result, before ?? Infinity);
  }

  isDue(now: number): boolean {
    const { quickMs, surprise } = DELIVERY.rateTrial;
    const { before, result } = this;
    const changed = before !== undefined && result !== undefined && result > surprise * before;
    return now - this.lastAt >= (changed ? Math.max(quickMs, this.intervalMs / 16) : this.intervalMs);
  }

  /** The LAN has changed its nature. */
  forget(): void {
    this.latest = { trial: -1, asked: 0, samples: [] };
    this.before = undefined;
    this.intervalMs = Math.min(this.intervalMs, DELIVERY.lossTrial.everyMs);
  }

  onSent(trial: number, asked: number, now: number): void {
    const { quickMs, slowestMs, growth } = DELIVERY.rateTrial;
    this.before = this.result ?? this.before;
    this.latest = { trial, asked, samples: [] };
    this.lastAt = now;
    this.intervalMs = Math.min(slowestMs, Math.max(quickMs, growth * this.intervalMs));
  }

  onSample(trial: number, msPerByte: number): void {
    if (trial === this.latest.trial) this.latest.samples.push(msPerByte);
  }

  private get result(): number | undefined {
    const { asked, samples } = this.latest;
    return 2 * samples.length > asked ? median(samples) : undefined;
  }
}

/** One lost fragment loses a whole large datagram, and some networks drop all fragments. So failures back off. */
export class LargeTrials {
  private dueAt = -Infinity;
  private waitMs: number = DELIVERY.largeTrial.quickMs;
  private failedAt = -Infinity;

  isDue(now: number): boolean {
    return now >= this.dueAt;
  }

  onSent(now: number): void {
    this.dueAt = now + this.waitMs;
  }

  /** Failures that come close together are one. */
  onFailure(now: number): void {
    const { quickMs, slowestMs, growth } = DELIVERY.largeTrial;
    if (now - this.failedAt < quickMs) return;
    this.waitMs = Math.min(slowestMs, growth * (now - this.failedAt > 2 * slowestMs ? quickMs : this.waitMs));
    this.failedAt = now;
    this.dueAt = now + this.waitMs;
  }
}
