/**
 * The congestion window: how many bytes may be in flight. Rounds of bulk steer it, in the manner of LEDBAT
 * (RFC 6817).
 */
import { TUNING } from './tuning.js';

export interface Load {
  /** A round's bytes, as they count against the window. */
  readonly bytes: number;
  /** The round was full, or left while a full one was in flight and so queued behind it. */
  readonly bulk: boolean;
  /** One pseudonym had most of the round while others were active, so it is held to the lower target. */
  readonly yields: boolean;
}

export class CongestionWindow {
  bytes: number = TUNING.window.initialBytes;
  private inFlightBytes = 0;
  /** How many rounds of bulk in a row have found the window at its smallest. */
  private roundsAtMinimum = 0;

  get freeBytes(): number {
    return this.bytes - this.inFlightBytes;
  }

  add({ bytes }: Load): void {
    this.inFlightBytes += bytes;
  }

  /** `inUse`: more than half of the window was in flight, this round included. */
  remove({ bytes }: Load): { inUse: boolean } {
    const inUse = 2 * this.inFlightBytes > this.bytes;
    this.inFlightBytes -= bytes;
    return { inUse };
  }

  /**
   * Counts a measured round, and says whether its delay is the path's own rather than caused by bulk. Delay
   * that remains at the smallest window is the path's own too. Where bulk yields to others, it must remain
   * for many rounds: one stall would otherwise raise the target, and with it their latency, for as long as
   * the bulk lasts.
   */
  classify({ bulk, yields }: Load): { ordinary: boolean } {
    const { minBytes, persistentRounds } = TUNING.window;
    this.roundsAtMinimum = bulk && this.bytes === minBytes ? this.roundsAtMinimum + 1 : 0;
    return { ordinary: !bulk || this.roundsAtMinimum > (yields ? persistentRounds : 0) };
  }

  /**
   * Shrinks above the target delay. Below it, grows only if `inUse`: an idle window has not been shown to be
   * safe.
   */
  steer(
    { bytes, yields }: Load,
    signal: { queueDelayMs: number; ordinaryQueueDelayMs: number; repaired: boolean; inUse: boolean },
  ): void {
    const { yieldingTarget, unopposedTarget, offTargetOnLoss, gain, minBytes, maxBytes } = TUNING.window;
    const { perQueueDelay, ms } = yields ? yieldingTarget : unopposedTarget;
    const targetMs = perQueueDelay * signal.ordinaryQueueDelayMs + ms;
    const offTarget = signal.repaired ? offTargetOnLoss : Math.max(-1, 1 - signal.queueDelayMs / targetMs);
    if (offTarget < 0 || signal.inUse) this.bytes += offTarget * bytes * gain;
    this.bytes = Math.max(minBytes, Math.min(maxBytes, this.bytes));
  }
}
