/**
 * Feeds one tunnel into the outbox. It sequences only a few rounds' worth ahead of the slots, so that a keystroke can
 * still pass an upload. Its reactions to a record go to the round thread as orders for a set time (R10).
 */
import { KIB, MIB } from '../../protocol/flows/limits.js';
import type { Multiplexer } from '../../protocol/flows/multiplexer.js';
import { Fifo } from '../../protocol/flows/queues.js';
import type { Of } from '../../protocol/wire/codec.js';
import { demand } from '../../protocol/wire/errors.js';
import { TIME_GRAIN_MS } from '../../protocol/dcnet/times.js';
import type { RecordTimes } from '../shared/mailbox.js';
import type { Description, Order, Progress } from '../shared/outbox-memory.js';
import type { OutboxWriter } from './outbox-writer.js';

/**
 * How far sequencing may run ahead of what slots are known to have taken. That knowledge is as old as a round's time
 * from cut-off to release, so the lookahead is `factor` times what was granted in such a time. It rises at once and
 * falls by `decay` with each record.
 */
const LOOKAHEAD = { least: 256, first: 8 * KIB, most: 2 * MIB, factor: 2, decay: 7 / 8 };
const MAX_GRANT_SAMPLES = 1024;
const MAX_UNACKNOWLEDGED_CREDITS = 2048;

export class Feeder {
  /** The offset after the last sequenced byte. */
  head = 0;
  private acknowledged = 0;
  private taken = 0;
  private lookahead = LOOKAHEAD.first;
  private readonly grants = new Fifo<{ cutoff: number; granted: number }>();
  private creditsIssued = 0;
  private creditsAcknowledged = 0;
  /** Orders that found no room. A later one of the same kind says all that an earlier one did. */
  private heldReport: Of<Order, 'report'> | undefined;
  private readonly heldCredits = new Map<number, Order>();

  constructor(
    private readonly outbox: OutboxWriter,
    readonly description: Description,
  ) {}

  get allAcknowledged(): boolean {
    return this.acknowledged === this.head;
  }

  acknowledge(offset: number, credits: number): void {
    const bytesFit = offset >= this.acknowledged && offset <= this.head;
    const creditsFit = credits >= this.creditsAcknowledged && credits <= this.creditsIssued;
    demand(bytesFit && creditsFit, 'invalid', 'an impossible acknowledgement');
    this.acknowledged = offset;
    this.creditsAcknowledged = credits;
  }

  /** `backlogged` says that the flows have more to send than was sequenced. */
  progressed({ taken, granted }: Progress, { cutoff, release }: RecordTimes, backlogged: boolean): void {
    const { grants } = this;
    this.taken = Math.max(this.taken, taken - this.description.base);
    const since = cutoff - (release - cutoff) + TIME_GRAIN_MS;
    while ((grants.at(1)?.cutoff ?? Infinity) <= since || grants.length >= MAX_GRANT_SAMPLES) grants.shift();
    const wanted = LOOKAHEAD.factor * (granted - (grants.at(0)?.granted ?? granted));
    grants.push({ cutoff, granted });
    const next = backlogged
      ? Math.max(LOOKAHEAD.least, wanted, this.lookahead * LOOKAHEAD.decay)
      : Math.max(LOOKAHEAD.first, this.lookahead);
    this.lookahead = Math.min(LOOKAHEAD.most, Math.floor(next));
  }

  /** Passes on what the relay has acknowledged, for the slots from `due` on. */
  report(due: number, rewind: boolean): void {
    this.heldReport = {
      type: 'report',
      serial: this.description.serial,
      due,
      offset: this.acknowledged,
      credits: this.creditsAcknowledged,
      rewind: rewind || (this.heldReport?.rewind ?? false),
    };
    this.pushOrders();
  }

  credit(flow: number, limit: number, due: number): void {
    this.heldCredits.set(flow, { type: 'credit', serial: this.description.serial, due, flow, limit });
    this.pushOrders();
  }

  /** Forgets the held credit of flows that are over, once there could be more of them than of open ones. */
  prune(multiplexer: Multiplexer): void {
    if (this.heldCredits.size <= 2 * multiplexer.size) return;
    for (const flow of this.heldCredits.keys()) if (!multiplexer.has(flow)) this.heldCredits.delete(flow);
  }

  /** Tops up the rings. Whatever finds no room waits for the next record, which brings the round thread's progress. */
  feed(multiplexer: Multiplexer): void {
    const { outbox, description } = this;
    const end = Math.min(this.taken + this.lookahead, outbox.limitFor(description) - description.base);
    while (this.head < end && multiplexer.waiting > 0) {
      this.head += multiplexer.read(outbox.room(end - this.head));
      outbox.head = description.base + this.head;
    }
    this.pushOrders();
  }

  private pushOrders(): void {
    if (this.heldReport && !this.outbox.pushOrder(this.heldReport)) return;
    this.heldReport = undefined;
    for (const [flow, order] of this.heldCredits) {
      if (this.creditsIssued - this.creditsAcknowledged >= MAX_UNACKNOWLEDGED_CREDITS) return;
      if (!this.outbox.pushOrder(order)) return;
      this.heldCredits.delete(flow);
      this.creditsIssued++;
    }
  }
}
