/**
 * The window that keeps the slowest member's own link from filling. Every round crosses every member's link, so one
 * member on a weak link sets the pace for all, as the "acker" does in pgmcc (Rizzo, 2000).
 *
 * It steers by a member's *own delay*: its queue delay beyond what the members share. It grows by slow start (RFC 9002,
 * section 7.3.1), ever less as that delay nears a target. A delay that stays above the target is a standing queue, as in
 * CoDel (RFC 8289). The window is then set, as in TCP Vegas, to what that member's link would carry at the target.
 * If the delay stays even so, the window is drained once, as in BBR's ProbeRTT, so that the base RTT can be measured anew.
 */
import { BYTES_PER_MS_AT_ONE_MBPS, TUNING } from './tuning.js';

/** One round's part in the window. */
export interface LinkLoad {
  /** What it puts on one member's link, both ways. */
  readonly bytes: number;
  /** The same, with all that was in flight before it. */
  readonly flightBytes: number;
  readonly targetMs: number;
  /** The window was at least half full with it. */
  readonly inUse: boolean;
}

export interface OwnDelay {
  readonly ownDelayMs: number;
  /** The rest of its RTT. */
  readonly otherMs: number;
  /** When the answer came. */
  readonly at: number;
}

export class LinkWindow<Member> {
  bytes: number = TUNING.linkWindow.initialBytes;
  private inFlightBytes = 0;
  private usedAt = -Infinity;
  private cutAt = -Infinity;
  private draining = false;
  private drainedAt = -Infinity;
  /** For each member whose latest answers were all above the target: when the first of them came, and their number. */
  private readonly above = new Map<Member, { readonly since: number; answers: number }>();

  get freeBytes(): number {
    return this.draining ? 0 : this.bytes - this.inFlightBytes;
  }

  /** With `yields`, others are waiting behind this round, so it is held to the lower target. */
  add(bytes: number, yields: boolean, now: number): LinkLoad {
    const { targetMs, idleHalfLifeMs, initialBytes } = TUNING.linkWindow;
    if (this.draining && this.inFlightBytes === 0) [this.draining, this.drainedAt] = [false, now];
    const flightBytes = (this.inFlightBytes += bytes);
    const inUse = 2 * flightBytes > this.bytes;
    if (inUse) this.usedAt = now;
    // People walk away from the access point, so a window that has not been tried of late is not trusted (RFC 7661).
    if (now - this.usedAt > idleHalfLifeMs) {
      this.bytes = Math.max(Math.min(this.bytes, initialBytes), this.bytes / 2);
      this.usedAt = now;
    }
    return { bytes, flightBytes, inUse, targetMs: yields ? targetMs.yielding : targetMs.unopposed };
  }

  remove({ bytes }: LinkLoad): void {
    this.inFlightBytes -= bytes;
  }

  /** All members have answered this round. */
  steer(load: LinkLoad, delays: ReadonlyMap<Member, OwnDelay>, now: number): void {
    const { floor, drainAfter, maxBytes, afterCut } = TUNING.linkWindow;
    const { bytes, flightBytes, targetMs, inUse } = load;
    let [worstMs, slowestMs] = [0, 0];
    for (const [member, { ownDelayMs, otherMs, at }] of delays) {
      worstMs = Math.max(worstMs, ownDelayMs);
      const rttMs = otherMs + ownDelayMs;
      slowestMs = Math.max(slowestMs, rttMs);
      const since = this.queueStandsSince(member, ownDelayMs > targetMs, at);
      if (since === undefined) continue;
      this.bytes = Math.min(this.bytes, (flightBytes * (otherMs + targetMs)) / rttMs);
      this.cutAt = now;
      const stoodMs = at - Math.max(since, this.drainedAt);
      const wasReal = since > this.drainedAt && at - this.drainedAt < drainAfter.againMs;
      this.draining ||= !wasReal && stoodMs > Math.max(drainAfter.ms, drainAfter.rtts * rttMs);
    }
    const leastBytes = BYTES_PER_MS_AT_ONE_MBPS * floor.mbps * Math.min(slowestMs, floor.mostMs);
    this.bytes = Math.max(this.bytes, leastBytes);
    if (!inUse || worstMs >= targetMs) return;
    const gain = now - this.cutAt < afterCut.ms ? afterCut.gain : 1;
    this.bytes = Math.min(maxBytes, this.bytes + gain * bytes * (1 - worstMs / targetMs));
  }

  /** Nothing is known of a newcomer's link, so the window starts again. */
  onNewMember(): void {
    this.bytes = Math.min(this.bytes, TUNING.linkWindow.initialBytes);
  }

  onMemberLeft(member: Member): void {
    this.above.delete(member);
  }

  /** A member that stood still for a moment sends its late answers in one burst. Those of a queue come one by one. */
  private queueStandsSince(member: Member, aboveTarget: boolean, at: number): number | undefined {
    if (!aboveTarget) {
      this.above.delete(member);
      return undefined;
    }
    const spell = this.above.get(member) ?? { since: at, answers: 0 };
    this.above.set(member, spell);
    const { answers, ms } = TUNING.linkWindow.standing;
    return ++spell.answers >= answers && at - spell.since >= ms ? spell.since : undefined;
  }
}
