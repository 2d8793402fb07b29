/** The relay's links. Each knows which replies its peer owes, so that any other is refused as out of turn. */
import type { Peer } from '../../protocol/host/peer.js';
import { demand } from '../../protocol/wire/errors.js';
import type { Delivery, FromClient, FromGuard, ToClient, ToGuard } from '../../protocol/wire/messages.js';
import type { Waits } from './waits.js';

/**
 * A request in a set-up that was given up may never be answered. Beyond this many, the oldest are forgotten.
 */
const MAX_EXPECTED_REPLIES = 256;

export class ExpectedReplies {
  private readonly owed = new Map<string, number>();

  add(reply: string, setup: number): void {
    const key = `${reply} ${setup}`;
    this.owed.set(key, (this.owed.get(key) ?? 0) + 1);
    for (const old of this.owed.keys()) if (this.owed.size > MAX_EXPECTED_REPLIES) this.owed.delete(old);
  }

  settle({ type, setup }: { type: string; setup: number }): void {
    const key = `${type} ${setup}`;
    const count = this.owed.get(key) ?? 0;
    demand(count > 0, 'out-of-turn', `nobody asked for this ${type}`);
    if (count > 1) this.owed.set(key, count - 1);
    else this.owed.delete(key);
  }
}

export interface ClientLink {
  readonly name: string;
  readonly key: Uint8Array;
  readonly peer: Peer<FromClient, ToClient>;
  readonly expectedReplies: ExpectedReplies;
  readonly waits: Waits;
  /** It may not become a member before this time, when its back-off ends. */
  readonly notBefore: number;
  /** A client that has joined no channel by this time is holding back: it has not taken up the group file. */
  readonly joinsBy: number;
  /** One for each channel that it has joined. */
  readonly joined: Map<number, ChannelClient>;
  /** Channels that a new group file has taken it out of. Its messages for them may still be on their way. */
  readonly parted: Set<number>;
  /** It has said goodbye, or left the roster. The link closes when its last round is answered. */
  leaving: boolean;
  /** Closes the link for lateness. Except in an outage, that also counts towards this identity's back-off. */
  late(reason: string): void;
}

/** One client on one channel, for as long as one session lasts. */
export interface ChannelClient {
  readonly link: ClientLink;
  readonly wantsChain: boolean;
  readonly delivery: Delivery;
}

export interface GuardLink {
  readonly peer: Peer<FromGuard, ToGuard>;
  readonly expectedReplies: ExpectedReplies;
  /** The keys, in hexadecimal, whose bindings this guard has refused. The group file's places bound them. */
  readonly unbound: Set<string>;
}
