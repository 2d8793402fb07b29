/**
 * The round thread's place in one tunnel: what has been sent and what acknowledged, of its bytes and of its
 * credits. It moves only when a slot is filled, an epoch turns or an order falls due, so never at a moment that
 * the application thread chose (R10).
 */
import {
  CREDIT_BYTES,
  CREDITS_HEADER_BYTES,
  MAX_CREDITS_IN_PACKET,
  TUNNEL_TAG_BYTES,
  tagOf,
  TOKEN_BYTES,
  UPSTREAM_HEADER_BYTES,
} from '../../protocol/flows/packets.js';
import type { FlowCredit, Upstream } from '../../protocol/flows/packets.js';
import { EMPTY } from '../../protocol/wire/bytes.js';
import { MAX_ORDERS, type Description, type Order } from '../shared/outbox-memory.js';

const flowOf = (order: Order): number => (order.type === 'credit' ? order.flow : 0);

/** By flow within one time, so that the order in which readers got to their data does not show. */
const inTurn = (a: Order, b: Order): number => a.due - b.due || flowOf(a) - flowOf(b);

export class Sender {
  /** Offsets, in rising order: acknowledged, to send next, never sent, not yet sequenced. */
  acknowledged = 0;
  next = 0;
  furthest = 0;
  head = 0;
  /** Bytes still in the flows. */
  waiting = 0;
  /** Whether the relay may have seen the token. */
  exposed = false;
  /** A packet must go even if it is empty. */
  announce = false;
  private introduce = true;
  private readonly tag: number;
  /** Sorted by `inTurn`, unless `unsorted` is set. */
  private readonly orders: Order[] = [];
  private unsorted = false;
  /** Credits that are due and not acknowledged; the number of the first; how many of them have been sent. */
  private readonly credits: FlowCredit[] = [];
  private firstCredit = 0;
  private creditsSent = 0;

  constructor(readonly description: Description) {
    this.tag = tagOf(description.token);
  }

  get takesOrders(): boolean {
    return this.orders.length < MAX_ORDERS;
  }

  get backlog(): number {
    const bytes = this.head - this.next + this.waiting;
    const credits = this.credits.length - this.creditsSent;
    return bytes > 0 || credits > 0 || this.announce ? this.headerBytes(credits) + bytes : 0;
  }

  hold(order: Order): void {
    if (order.serial !== this.description.serial) return;
    const { orders } = this;
    const last = orders.length > 0 ? orders[orders.length - 1] : undefined;
    if (last && inTurn(last, order) > 0) this.unsorted = true;
    orders.push(order);
  }

  /** Carries out the orders that are due. A rewind is answered only if the pseudonym has `spoken`. */
  advance(time: number, spoken: boolean): void {
    const { orders } = this;
    if (this.unsorted) orders.sort(inTurn);
    this.unsorted = false;
    for (let order = orders[0]; order && order.due <= time; order = orders[0]) {
      orders.shift();
      if (order.type === 'credit') this.credits.push(order);
      else {
        this.acknowledge(order.offset, order.credits);
        if (order.rewind) this.rewind(spoken);
      }
    }
  }

  /** Everything unacknowledged goes again, behind an introduction. */
  rewind(announce: boolean): void {
    this.next = this.acknowledged;
    this.creditsSent = 0;
    this.introduce = true;
    this.announce ||= announce;
  }

  /** The next packet for `room` bytes, as its header and the count of stream bytes behind it. */
  plan(room: number): { header: Upstream; count: number } | undefined {
    const unsent = this.head - this.next;
    const spare = room - this.headerBytes(0);
    // Credits leave at least half of the room to stream bytes.
    const forCredits = spare - Math.min(unsent, spare / 2) - CREDITS_HEADER_BYTES;
    const fitting = Math.max(0, Math.min(MAX_CREDITS_IN_PACKET, Math.floor(forCredits / CREDIT_BYTES)));
    const length = Math.min(fitting, this.credits.length - this.creditsSent);
    if (spare < 0 || (unsent === 0 && length === 0 && !this.announce)) return undefined;
    const { creditsSent } = this;
    const entries = length > 0 ? this.credits.slice(creditsSent, creditsSent + length) : undefined;
    const header = {
      tag: this.tag,
      secret: this.introduce ? this.description.token.subarray(TUNNEL_TAG_BYTES) : undefined,
      offset: this.next,
      credits: entries && { first: this.firstCredit + creditsSent, entries },
      bytes: EMPTY,
    };
    return { header, count: Math.min(unsent, room - this.headerBytes(length)) };
  }

  /** The planned packet has gone into a slot. */
  sent(header: Upstream, count: number): void {
    this.next += count;
    this.furthest = Math.max(this.furthest, this.next);
    this.creditsSent += header.credits?.entries.length ?? 0;
    this.introduce = this.announce = false;
    this.exposed = true;
  }

  /** It is not held to what was sent: some of that went into rounds that did not decode, and must not show (R19). */
  private acknowledge(offset: number, credits: number): void {
    this.acknowledged = Math.max(this.acknowledged, Math.min(offset, this.head));
    this.furthest = Math.max(this.furthest, this.acknowledged);
    this.next = Math.max(this.next, this.acknowledged);
    if (credits <= this.firstCredit) return;
    const gone = this.credits.splice(0, credits - this.firstCredit).length;
    this.firstCredit += gone;
    this.creditsSent = Math.max(0, this.creditsSent - gone);
  }

  private headerBytes(credits: number): number {
    const secret = this.introduce ? TOKEN_BYTES - TUNNEL_TAG_BYTES : 0;
    return UPSTREAM_HEADER_BYTES + secret + (credits > 0 ? CREDITS_HEADER_BYTES + credits * CREDIT_BYTES : 0);
  }
}
