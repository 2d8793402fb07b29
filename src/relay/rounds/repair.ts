/**
 * Recovery of lost broadcasts. A member that sees a gap asks for the missing datagrams over its link. A loss
 * at the end of a round leaves no gap to see, so the relay sends a reminder, a tail loss probe, to members
 * that are late.
 */
import type { Alarm, Clock } from '../../protocol/host/host.js';
import type { Round } from '../../protocol/wire/indices.js';
import type { ChannelClient } from '../members/links.js';
import type { Dispatch } from './downstream.js';

interface Kept {
  /** A round, after the aside that went just before it, if one did. An answer to the round confirms both. */
  readonly dispatches: readonly Dispatch[];
  /** The members that have not answered yet. */
  readonly awaited: ReadonlySet<ChannelClient>;
  readonly reminder: Alarm | undefined;
}

export class Repairs {
  private readonly kept: Kept[] = [];
  /** The latest round, if that is an aside. */
  private aside: Dispatch | undefined;

  constructor(private readonly clock: Clock) {}

  keepAside(aside: Dispatch): void {
    this.aside = aside;
  }

  /** Keeps a round until `releaseOldest`, and reminds whoever is still in `awaited` after the timeout. */
  keep(dispatch: Dispatch, awaited: ReadonlySet<ChannelClient>, tailLossTimeoutMs: number): void {
    const dispatches = this.aside ? [this.aside, dispatch] : [dispatch];
    const reminder = dispatches.some(({ wasBroadcast }) => wasBroadcast)
      ? this.clock.after(tailLossTimeoutMs, () => dispatches.forEach((each) => each.remind(awaited)))
      : undefined;
    this.kept.push({ dispatches, awaited, reminder });
    this.aside = undefined;
  }

  /**
   * A request for a round that is not kept for this member is ignored: a forged datagram may have prompted
   * it. Returns whether anything was sent.
   */
  onRequest(member: ChannelClient, round: Round, parts: readonly number[]): boolean {
    const owed = this.kept.flatMap(({ dispatches, awaited }) => (awaited.has(member) ? dispatches : []));
    const dispatch = [...owed, this.aside].find((each) => each?.round === round);
    return dispatch?.repair(member, parts) ?? false;
  }

  /** Forgets the oldest round, which has settled, and says whether it lost more than its route allowed for. */
  releaseOldest(): { repaired: boolean } {
    const oldest = this.kept.shift();
    oldest?.reminder?.cancel();
    return { repaired: oldest?.dispatches.at(-1)?.repaired ?? false };
  }
}
