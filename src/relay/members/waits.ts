/**
 * How long the relay waits for a client. Dropping one costs it all its connections and shrinks everybody's anonymity
 * set, so a short gap must not do it. But all rounds stand still meanwhile, so the wait is brief. Every deadline that
 * can drop a client asks here first.
 */
import { LeakyBucket } from '../../protocol/dcnet/leaky-bucket.js';
import type { Clock } from '../../protocol/host/host.js';
import type { Presence } from '../../protocol/session/listener.js';
import { SILENT_MS, WAIT_MS } from '../../protocol/session/timing.js';

/** A member's own gaps, and its lateness in set-ups, may stall the others for so many seconds, and then for this share of the time. */
export const GAP_ALLOWANCE = { seconds: 30, share: 0.1 };
/** After a gap, a client's notices of lateness are put down to it for this long. */
const CATCH_UP_MS = 1000;

/** A channel that the client has joined. */
export interface Company {
  /** Its members, or for a client that is not yet one, all who have joined. */
  readonly members: readonly Presence[];
  /** Whether losing this client, and all others that are silent, would leave a live tunnel below the floor. */
  needsIt(): boolean;
}

/** The waits for one client. If it is in several channels, the longest counts. */
export class Waits {
  private readonly stalledSeconds = new LeakyBucket(GAP_ALLOWANCE.share / 1000);
  private chargedUntil = -Infinity;

  constructor(
    private readonly clock: Clock,
    readonly presence: Presence,
    private readonly companies: () => Company[],
  ) {}

  get silent(): boolean {
    return this.isSilent(this.presence);
  }

  /** Most members are silent along with this one, or were until a moment ago. That is not its fault. */
  get inOutage(): boolean {
    return this.silent && this.clock.now() - this.outageEnd() < WAIT_MS.oneMember;
  }

  /** It has been silent in an outage for about as long as the relay waits for one. */
  get lostInOutage(): boolean {
    return (
      this.inOutage && this.clock.now() - this.presence.heardAt >= WAIT_MS.mostMembers - WAIT_MS.oneMember
    );
  }

  get catchingUp(): boolean {
    return this.clock.now() - this.presence.returnedAt < CATCH_UP_MS;
  }

  /** Whether a gap of this client's has ended since that time. */
  returnedSince(time: number): boolean {
    return this.presence.returnedAt > time;
  }

  /**
   * Whether the wait is over for something that it has owed since that time. Members do not all come back from an
   * outage at once, so the wait for the last ones starts again when most are back.
   */
  isOver(since: number): boolean {
    const now = this.clock.now();
    if (now - since >= WAIT_MS.mostMembers) return true;
    if (now - since < WAIT_MS.oneMember) return false;
    const waitedMs = now - Math.max(since, this.outageEnd());
    if (waitedMs < WAIT_MS.oneMember) return false;
    return waitedMs >= WAIT_MS.neededMember || !this.companies().some((company) => company.needsIt());
  }

  /**
   * For a deadline of set-up or blame that passed `overdueMs` ago: whether the client gets more time, because it is in
   * a gap that the relay still waits out, or has just come back from one.
   */
  extendsDeadline(overdueMs: number): boolean {
    const { heardAt, returnedAt } = this.presence;
    if (overdueMs >= WAIT_MS.mostMembers) return false;
    return this.silent ? !this.isOver(heardAt) : this.clock.now() - returnedAt < WAIT_MS.oneMember;
  }

  /** This member has held up a round, or a set-up, from that time until now. Returns whether it has used up its allowance. */
  charge(since: number): boolean {
    const now = this.clock.now();
    if (now <= this.chargedUntil) return false;
    const shared = this.outageEnd() >= since;
    // Counted in whole seconds. The count may run ahead of the clock, so rounds that one gap held up count once.
    for (
      this.chargedUntil = Math.max(this.chargedUntil, since);
      this.chargedUntil < now;
      this.chargedUntil += 1000
    ) {
      if (!shared) this.stalledSeconds.add(now);
    }
    return this.stalledSeconds.levelAt(now) > GAP_ALLOWANCE.seconds;
  }

  private isSilent({ heardAt }: Presence): boolean {
    return this.clock.now() - heardAt >= SILENT_MS;
  }

  /** The latest time since which more than half of a channel's members, and at least two, have been in a gap. */
  private outageEnd(): number {
    const now = this.clock.now();
    const ends = this.companies().map(({ members }) => {
      const latestFirst = members
        .map((each) => (this.isSilent(each) ? now : each.returnedAt))
        .sort((a, b) => b - a);
      return latestFirst[Math.max(1, members.length >> 1)] ?? -Infinity;
    });
    return Math.max(...ends);
  }
}
