/**
 * One signed round on its way to the members: once by broadcast, and over the links of those who need that.
 */
import { cutIntoDatagrams } from '../../protocol/dcnet/datagram.js';
import type { RoundBody } from '../../protocol/dcnet/round.js';
import { at } from '../../protocol/wire/bytes.js';
import { encode } from '../../protocol/wire/codec.js';
import type { Round } from '../../protocol/wire/indices.js';
import { ToClient } from '../../protocol/wire/messages.js';
import type { Route } from '../delivery/route.js';
import type { ChannelClient } from '../members/links.js';
import type { Totals } from '../totals.js';

/**
 * Repairs to one member are bounded by this multiple of the round's size. An honest member may need the round
 * in parts, then whole, and again after a forged datagram has spoiled its copy.
 */
const REPAIR_ALLOWANCE = 4;

export interface Medium {
  readonly run: Uint8Array;
  readonly channel: number;
  readonly datagramSize: number;
  /** Undefined if the relay does not broadcast. */
  readonly broadcast: ((channel: number, datagrams: readonly Uint8Array[]) => void) | undefined;
  readonly totals: Totals;
}

/** An opening goes by link alone, since new members do not listen yet. */
export function routeOf(
  medium: Medium,
  members: readonly ChannelClient[],
  body: RoundBody,
): Route<ChannelClient> {
  const listens = ({ delivery }: ChannelClient): boolean =>
    medium.broadcast !== undefined && !body.opening && delivery === 'broadcast';
  return { listeners: members.filter(listens), copied: members.filter((member) => !listens(member)) };
}

export class Dispatch {
  /** Somebody asked for a part of the broadcast again. */
  repaired = false;
  /** The members that were sent no copy over their link, and so depend on the broadcast. */
  private readonly listeners = new Set<ChannelClient>();
  private readonly resent = new Map<ChannelClient, number>();
  private cachedWhole: Uint8Array | undefined;
  private cachedDatagrams: Uint8Array[] | undefined;

  constructor(
    private readonly medium: Medium,
    readonly round: Round,
    readonly signed: Uint8Array,
  ) {}

  get wasBroadcast(): boolean {
    return this.listeners.size > 0;
  }

  /** Returns the bytes put on the LAN. */
  send({ listeners, copied }: Route<ChannelClient>): number {
    const { broadcast, channel, totals } = this.medium;
    let lanBytes = 0;
    const probed = copied.some(({ delivery }) => delivery === 'probing');
    if (broadcast && (listeners.length > 0 || probed)) {
      broadcast(channel, this.datagrams);
      for (const { length } of this.datagrams) lanBytes += length;
      totals.broadcastBytes += lanBytes;
    }
    for (const member of listeners) this.listeners.add(member);
    for (const member of copied) {
      this.unicast(member, this.whole);
      lanBytes += this.whole.length;
    }
    return lanBytes;
  }

  /** Sends the round's last datagram over the links of `late` members, which shows them any gap before it. */
  remind(late: Iterable<ChannelClient>): void {
    const last = this.message([at(this.datagrams, this.datagrams.length - 1)]);
    for (const member of late) if (this.listeners.has(member)) this.unicast(member, last);
  }

  /**
   * Sends the parts again, or the whole round if none is named. A request for parts that do not exist gets
   * the whole round too and is not held against the member, because a forged datagram may have prompted it.
   */
  repair(member: ChannelClient, parts: readonly number[]): void {
    const resent = this.resent.get(member) ?? 0;
    if (!this.listeners.has(member) || resent >= REPAIR_ALLOWANCE * this.whole.length) return;
    const datagrams = [...new Set(parts)].flatMap((part) => this.datagrams[part] ?? []);
    const reply =
      parts.length > 0 && datagrams.length === parts.length ? this.message(datagrams) : this.whole;
    this.resent.set(member, resent + reply.length);
    this.repaired = true;
    this.unicast(member, reply);
  }

  private unicast({ link }: ChannelClient, message: Uint8Array): void {
    this.medium.totals.unicastBytes += message.length;
    link.peer.sendEncoded(message);
  }

  private message(datagrams: readonly Uint8Array[]): Uint8Array {
    return encode(ToClient, { type: 'datagrams', channel: this.medium.channel, datagrams });
  }

  private get whole(): Uint8Array {
    const { round, signed } = this;
    return (this.cachedWhole ??= encode(ToClient, {
      type: 'round',
      channel: this.medium.channel,
      round,
      signed,
    }));
  }

  private get datagrams(): Uint8Array[] {
    const { run, datagramSize } = this.medium;
    return (this.cachedDatagrams ??= cutIntoDatagrams(run, this.round, this.signed, datagramSize));
  }
}
