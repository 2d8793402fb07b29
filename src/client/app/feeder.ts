/**
 * The application thread's end of one tunnel's share of the outbox. It sequences only a few rounds' worth
 * ahead of the slots, and passes every reaction to a record on as an order for a set round (R10).
 */
import { KIB, MIB } from '../../protocol/flows/limits.js';
import type { Multiplexer } from '../../protocol/flows/multiplexer.js';
import type { Of } from '../../protocol/wire/codec.js';
import { demand } from '../../protocol/wire/errors.js';
import { REACTION_ROUNDS, RING_BYTES, Word } from '../shared/outbox-memory.js';
import type { Description, Order, OutboxMemory } from '../shared/outbox-memory.js';

const MIN_LOOKAHEAD = 256;
const FIRST_LOOKAHEAD = 8 * KIB;
const MAX_LOOKAHEAD = MIB;
/** The lookahead rises at once to this many times what was taken between two pumps, and falls gently. */
const LOOKAHEAD_PUMPS = 3;
const LOOKAHEAD_DECAY = 7 / 8;
const MAX_UNACKNOWLEDGED_CREDITS = 2048;

export class Feeder {
  /** The offset after the last sequenced byte. */
  head = 0;
  private acknowledged = 0;
  private taken = 0;
  private lookahead = FIRST_LOOKAHEAD;
  private creditsIssued = 0;
  private creditsAcknowledged = 0;
  /** Orders that found no room. A later one of the same kind says all that an earlier one did. */
  private heldReport: Of<Order, 'report'> | undefined;
  private readonly heldCredits = new Map<number, Order>();

  constructor(
    private readonly memory: OutboxMemory,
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

  /** Passes on what the relay has acknowledged, as of its record in `round`. */
  report(round: number, rewind: boolean): void {
    this.heldReport = {
      type: 'report',
      serial: this.description.serial,
      due: round + REACTION_ROUNDS,
      offset: this.acknowledged,
      credits: this.creditsAcknowledged,
      rewind: rewind || (this.heldReport?.rewind ?? false),
    };
    this.pushOrders();
  }

  /** Returns false if the credit waits for a `feed`. */
  credit(flow: number, limit: number, round: number): boolean {
    const { serial } = this.description;
    this.heldCredits.set(flow, { type: 'credit', serial, due: round + REACTION_ROUNDS, flow, limit });
    return this.pushOrders();
  }

  /** Forgets the held credit of flows that are over, once there could be more of them than of open ones. */
  prune(multiplexer: Multiplexer): void {
    if (this.heldCredits.size <= 2 * multiplexer.size) return;
    for (const flow of this.heldCredits.keys()) if (!multiplexer.has(flow)) this.heldCredits.delete(flow);
  }

  /** Tops up the ring. Returns false if something waits for room that no `pump` may announce. */
  feed(multiplexer: Multiplexer): boolean {
    const { memory } = this;
    const { base } = this.description;
    const taken = Math.max(0, memory.load(Word.TAKEN) - base);
    if (taken > this.taken && multiplexer.waiting > 0) {
      const wanted = Math.max(LOOKAHEAD_PUMPS * (taken - this.taken), this.lookahead * LOOKAHEAD_DECAY);
      this.lookahead = Math.max(MIN_LOOKAHEAD, Math.min(MAX_LOOKAHEAD, Math.floor(wanted)));
    }
    this.taken = taken;
    const ringEnd = memory.load(Word.FREED) + RING_BYTES - base;
    const end = Math.min(taken + this.lookahead, ringEnd);
    while (this.head < end && multiplexer.waiting > 0) {
      this.head += multiplexer.read(memory.span(base + this.head, end - this.head));
    }
    memory.store(Word.HEAD, base + this.head);
    memory.store(Word.WAITING, multiplexer.waiting);
    return this.pushOrders() && (this.head < ringEnd || multiplexer.waiting === 0);
  }

  /** Returns false if the ring of orders is full. */
  private pushOrders(): boolean {
    if (this.heldReport && !this.memory.pushOrder(this.heldReport)) return false;
    this.heldReport = undefined;
    for (const [flow, order] of this.heldCredits) {
      if (this.creditsIssued - this.creditsAcknowledged >= MAX_UNACKNOWLEDGED_CREDITS) break;
      if (!this.memory.pushOrder(order)) return false;
      this.heldCredits.delete(flow);
      this.creditsIssued++;
    }
    return true;
  }
}
