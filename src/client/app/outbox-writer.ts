/** The application thread's end of the outbox memory. It outlives tunnels, and knows how much room the rings have. */
import { KIB } from '../../protocol/flows/limits.js';
import type { Clock } from '../../protocol/host/host.js';
import { MAX_ORDERS, OutboxMemory, RING_BYTES, type OutboxRegion } from '../shared/outbox-memory.js';
import type { Description, Order, Progress, Snapshot } from '../shared/outbox-memory.js';

/**
 * Room is freed only by a record, and a record comes only after a tunnel has sent something. So the end of the ring
 * is kept for the first bytes of new tunnels, in case a broken one has filled the rest.
 */
const RESERVE_BYTES = 64 * KIB;
const FIRST_BYTES = 8 * KIB;

export class OutboxWriter {
  /** The position after the last sequenced byte. */
  head: number;
  activity: number;
  renewals: number;
  private readonly memory: OutboxMemory;
  private serial: number;
  private orders: number;
  private freed: number;
  private ordersRead: number;
  private published: Snapshot | undefined;

  constructor(
    memory: OutboxRegion,
    private readonly clock: Clock,
  ) {
    this.memory = new OutboxMemory(memory);
    const last = this.memory.lastSnapshot();
    this.serial = last?.description.serial ?? 0;
    this.head = this.freed = last?.head ?? 0;
    this.orders = this.ordersRead = last?.orders ?? 0;
    this.activity = last?.activity ?? 0;
    this.renewals = last?.renewals ?? 0;
  }

  /** Starts a tunnel at the head of the ring. */
  describe(generation: number | undefined, token: Uint8Array, restartAt: number | undefined): Description {
    return { serial: ++this.serial, generation, token, base: this.head, restartAt };
  }

  progressed({ freed, ordersRead }: Progress): void {
    this.freed = Math.max(this.freed, freed);
    this.ordersRead = Math.max(this.ordersRead, ordersRead);
  }

  /** The round thread has left the generation of all bytes so far, and will send none of them again. */
  freeAll(): void {
    this.freed = this.head;
  }

  /** The position up to which this tunnel may be sequenced. */
  limitFor({ base }: Description): number {
    const end = this.freed + RING_BYTES;
    return Math.min(end, Math.max(end - RESERVE_BYTES, base + FIRST_BYTES));
  }

  /** The ring from its head on: `length` bytes, or fewer where it wraps. */
  room(length: number): Uint8Array {
    return this.memory.span(this.head, length);
  }

  /** Returns false if the ring of orders is full. */
  pushOrder(order: Order): boolean {
    if (this.orders - this.ordersRead >= MAX_ORDERS) return false;
    this.memory.writeOrder(this.orders++, order);
    return true;
  }

  /** Shows the round thread all that has been written. Returns false if that must be tried again shortly. */
  publish(description: Description, flows: Pick<Snapshot, 'waiting' | 'busy' | 'holding'>): boolean {
    const { head, orders, activity, renewals, published } = this;
    // A persona that was never used has nothing to show, and so its memory stays untouched.
    if (activity === 0 && renewals === 0) return true;
    const snapshot = { description, head, orders, activity, renewals, ...flows };
    const fields = Object.keys(snapshot) as (keyof Snapshot)[];
    if (fields.every((field) => snapshot[field] === published?.[field])) return true;
    if (!this.memory.publish(snapshot, this.clock)) return false;
    this.published = snapshot;
    return true;
  }
}
