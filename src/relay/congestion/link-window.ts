/**
 * The window that keeps the slowest member's own link from filling. Every round crosses every member's link, so one
 * member on a weak link sets the pace for all, as the "acker" does in pgmcc (Rizzo, 2000).
 *
 * It steers by a member's *own delay*: its queue delay beyond what the members share. It grows by slow start (RFC 9002,
 * section 7.3.1), ever less as that delay nears a target. A delay that stays above the target is a standing queue, as in
 * CoDel (RFC 8289). The window is then set, as in TCP Vegas, to what that member's link would carry at the target.
 */
import { TUNING } from './tuning.js';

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
  /** For each member whose latest answers were all above the target: when the first of them came, and their number. */
  private readonly above = new Map<Member, { readonly since: number; answers: number }>();

  get freeBytes(): number {
    return this.bytes - this.inFlightBytes;
  }

  /** With `yields`, others are waiting behind this round, so it is held to the lower target. */
  add(bytes: number, yields: boolean, now: number): LinkLoad {
    const { targetMs, idleHalfLifeMs, initialBytes } = TUNING.linkWindow;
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
    const { minBytes, maxBytes, afterCut } = TUNING.linkWindow;
    const { bytes, flightBytes, targetMs, inUse } = load;
    let worstMs = 0;
    for (const [member, { ownDelayMs, otherMs, at }] of delays) {
      worstMs = Math.max(worstMs, ownDelayMs);
      if (!this.queueStands(member, ownDelayMs > targetMs, at)) continue;
      const fitting = (flightBytes * (otherMs + targetMs)) / (otherMs + ownDelayMs);
      this.bytes = Math.max(minBytes, Math.min(this.bytes, fitting));
      this.cutAt = now;
    }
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
  private queueStands(member: Member, aboveTarget: boolean, at: number): boolean {
    if (!aboveTarget) {
      this.above.delete(member);
      return false;
    }
    const spell = this.above.get(member) ?? { since: at, answers: 0 };
    this.above.set(member, spell);
    const { answers, ms } = TUNING.linkWindow.standing;
    return ++spell.answers >= answers && at - spell.since >= ms;
  }
}
