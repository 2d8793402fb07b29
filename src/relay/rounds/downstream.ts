/**
 * One signed round on its way to the members, by the route that was chosen for it.
 */
import {
  blankDatagram,
  cutIntoDatagrams,
  sizeBesideParity,
  withParity,
} from '../../protocol/dcnet/datagram.js';
import { AUTHENTICATORS_START, RoundBody } from '../../protocol/dcnet/round.js';
import { at } from '../../protocol/wire/bytes.js';
import { encode } from '../../protocol/wire/codec.js';
import type { Round } from '../../protocol/wire/indices.js';
import { ToClient } from '../../protocol/wire/messages.js';
import type { Route, Traits } from '../delivery/route.js';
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
  /** The most that fits in one frame of the LAN. */
  readonly datagramSize: number;
  /** Undefined if no datagram may exceed `datagramSize`. */
  readonly largeDatagramSize?: number | undefined;
  /** Undefined if the relay does not broadcast. */
  readonly broadcast: ((channel: number, datagrams: readonly Uint8Array[]) => void) | undefined;
  readonly totals: Totals;
}

export const traitsOf = (body: RoundBody, unhurried: boolean): Traits => ({
  bytes: AUTHENTICATORS_START + RoundBody.size(body),
  opening: body.opening !== undefined,
  unhurried,
});

export class Dispatch {
  /** Somebody asked for a part again although the route expected no loss, which is a sign of a full queue. */
  repaired = false;
  private readonly resent = new Map<ChannelClient, number>();
  private cachedWhole: Uint8Array | undefined;
  private cachedDatagrams: Uint8Array[] | undefined;

  constructor(
    private readonly medium: Medium,
    readonly round: Round,
    readonly signed: Uint8Array,
    private readonly route: Route<ChannelClient>,
  ) {}

  get wasBroadcast(): boolean {
    return this.route.listeners.length > 0;
  }

  /** Returns the bytes put on the LAN. */
  send(): number {
    const { broadcast, channel, totals } = this.medium;
    let lanBytes = 0;
    if (broadcast && this.wasBroadcast) {
      const datagrams = this.coded();
      broadcast(channel, datagrams);
      for (const { length } of datagrams) lanBytes += length;
      totals.broadcastBytes += lanBytes;
    }
    for (const member of this.route.copied) {
      this.unicast(member, this.whole);
      lanBytes += this.whole.length;
    }
    return lanBytes;
  }

  /**
   * Sends the round's last datagram over the links of `late` members, which shows them any gap before it. Of a large
   * one only the header goes, since many members are late at once when the LAN is full.
   */
  remind(late: Iterable<ChannelClient>): void {
    if (!this.wasBroadcast) return;
    const { datagrams, round, route, medium } = this;
    const parts = datagrams.length;
    const last = route.large
      ? blankDatagram(medium.run, { round, part: parts - 1, parts })
      : at(datagrams, parts - 1);
    const reminder = this.message([last]);
    for (const member of late) if (route.listeners.includes(member)) this.unicast(member, reminder);
  }

  /**
   * Sends the parts again, or the whole round if none is named. A request for parts that do not exist gets
   * the whole round too and is not held against the member, because a forged datagram may have prompted it.
   * Returns whether anything was sent.
   */
  repair(member: ChannelClient, parts: readonly number[]): boolean {
    const resent = this.resent.get(member) ?? 0;
    if (!this.route.listeners.includes(member) || resent >= REPAIR_ALLOWANCE * this.whole.length)
      return false;
    const datagrams = [...new Set(parts)].flatMap((part) => this.datagrams[part] ?? []);
    const reply =
      parts.length > 0 && datagrams.length === parts.length ? this.message(datagrams) : this.whole;
    this.resent.set(member, resent + reply.length);
    this.repaired = !this.route.expectsRepair;
    this.unicast(member, reply);
    return true;
  }

  /** A datagram's repeats follow it at once, so that a client sees no gap that a later one would fill. */
  private coded(): readonly Uint8Array[] {
    const { datagrams } = this;
    const { repeats, parityGroup } = this.route;
    if (parityGroup > 0) return withParity(datagrams, parityGroup);
    return repeats > 1
      ? datagrams.flatMap((datagram) => Array<Uint8Array>(repeats).fill(datagram))
      : datagrams;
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
    const { run, datagramSize, largeDatagramSize = datagramSize } = this.medium;
    const { large, parityGroup } = this.route;
    const size = large ? largeDatagramSize : parityGroup > 0 ? sizeBesideParity(datagramSize) : datagramSize;
    return (this.cachedDatagrams ??= cutIntoDatagrams(run, this.round, this.signed, size));
  }
}
