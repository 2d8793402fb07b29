/**
 * Datagrams have no flow control, and a tiny one costs the relay and its client as much work as a large one. So they
 * are limited by count, and those over the limit are dropped before any work is spent on them.
 */
import { LeakyBucket } from '../../protocol/dcnet/leaky-bucket.js';

/** Each way. One association cannot use all of its tunnel's, so a call goes on beside a flood. */
export const DATAGRAMS_PER_SECOND = { association: 8000, tunnel: 10_000 };
const BURST_MS = 128;

export class DatagramRate {
  private readonly bucket: LeakyBucket;

  constructor(
    perSecond: number,
    private readonly parent?: DatagramRate,
  ) {
    this.bucket = new LeakyBucket(perSecond / 1000);
  }

  /** Counts one datagram, unless it is one too many. */
  admits(now: number): boolean {
    const { bucket } = this;
    if (bucket.levelAt(now) >= bucket.drainPerMs * BURST_MS || this.parent?.admits(now) === false)
      return false;
    bucket.add(now);
    return true;
  }
}
