/**
 * A channel's history: the running hash of all its downstream messages, which the relay signs in every round
 * (Protocol 5, the update of `h_r`). It runs on through all epochs, so that a new epoch cannot hide a fork
 * (R13).
 */
import { AUTHENTICATOR_KEY_BYTES } from '../../protocol/dcnet/authenticator.js';
import { signRound, type RoundBody } from '../../protocol/dcnet/round.js';
import type { Host } from '../../protocol/host/peer.js';
import type { Scope } from '../../protocol/setup/scope.js';
import type { Round } from '../../protocol/wire/indices.js';
import type { Route } from '../delivery/route.js';
import type { ChannelClient } from '../members/links.js';

export interface SignedMessage {
  readonly round: Round;
  /** The history up to and including this round. */
  readonly history: Uint8Array;
  readonly signed: Uint8Array;
}

/** Authenticators are left out if more than this share of the members get a copy, since every copy holds them all. */
const MAX_COPIED_SHARE = 0.25;

export class SignedHistory {
  private readonly keys = new WeakMap<ChannelClient, Uint8Array>();
  /** Those of the running epoch's members, in the order of their seats. */
  private memberKeys: readonly Uint8Array[] = [];
  private latest: Uint8Array = new Uint8Array(32);
  private length = 0;

  constructor(
    private readonly scope: Scope,
    private readonly run: Uint8Array,
    private readonly host: Pick<Host, 'identity' | 'random'>,
  ) {}

  get next(): Round {
    return this.length as Round;
  }

  /** The key of this member's authenticators. It lasts as long as the member's place in the channel. */
  keyOf(member: ChannelClient): Uint8Array {
    const key = this.keys.get(member) ?? this.host.random(AUTHENTICATOR_KEY_BYTES);
    this.keys.set(member, key);
    return key;
  }

  /** `members` are those of the epoch that opens next, in the order of their seats. */
  seat(members: readonly ChannelClient[]): void {
    this.memberKeys = members.map((member) => this.keyOf(member));
  }

  /**
   * Makes `body` the next round. Nothing else signs one, so no round number is ever signed twice. A round that is
   * `unhurried` gets no authenticators: its bytes then count for more than the members' time.
   */
  extend(body: RoundBody, { listeners, copied }: Route<ChannelClient>, unhurried: boolean): SignedMessage {
    const { scope, run, host, memberKeys, next: round, latest: previous } = this;
    const pays = !unhurried && listeners.length > 0 && copied.length <= MAX_COPIED_SHARE * memberKeys.length;
    const keys = pays ? memberKeys : [];
    const { history, signed } = signRound(scope, run, { round, previous, body }, host.identity, keys);
    this.latest = history;
    this.length++;
    return { round, history, signed };
  }
}
