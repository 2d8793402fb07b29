/**
 * The outbox: three rings that the application thread writes and the round thread reads. One holds the tunnel's
 * bytes, one orders for the round thread, and one time-stamped snapshots that say how far the other two are filled.
 *
 * A round reads the latest snapshot from before its cut-off, so a late client fills its slot as a punctual one would
 * (R19). The round thread writes nothing here: when it got to a round would show in what it wrote. The application
 * thread learns how far it has read from a `Progress`, which reaches it at a release.
 */
import { TIME_GRAIN_MS } from '../../protocol/dcnet/times.js';
import { MAX_UNACKNOWLEDGED_BYTES } from '../../protocol/flows/limits.js';
import { TOKEN_BYTES } from '../../protocol/flows/packets.js';
import { MAX_LAG_MS } from '../../protocol/wire/limits.js';

export const RING_BYTES = MAX_UNACKNOWLEDGED_BYTES;
export const MAX_ORDERS = 4096;

/**
 * Old snapshots are overwritten whether or not they were read. They are written at a bounded rate, so the ring always
 * reaches back to the cut-off of a round that is not late.
 */
const SNAPSHOT_RATE = { count: 8, perMs: 2 };
const MAX_SNAPSHOTS = SNAPSHOT_RATE.count * Math.ceil((1.1 * MAX_LAG_MS) / SNAPSHOT_RATE.perMs);

/** One tunnel. Positions count the bytes of all tunnels since the memory was made, and never go back. */
export interface Description {
  readonly serial: number;
  /** Undefined while the application thread carries nothing. */
  readonly generation: number | undefined;
  readonly token: Uint8Array;
  /** The position of the tunnel's offset 0. */
  readonly base: number;
  /** If the tunnel replaces a broken one: the time from which the relay should hear of it. */
  readonly restartAt: number | undefined;
}

export interface Snapshot {
  readonly description: Description;
  /** The position after the last sequenced byte. */
  readonly head: number;
  /** Bytes that are still in the flows. */
  readonly waiting: number;
  /** How many orders have been written. */
  readonly orders: number;
  /** Rises with whatever an application asks for, writes or accepts. Nothing that the relay does alone moves it. */
  readonly activity: number;
  /** An application holds a socket open. */
  readonly holding: boolean;
  /** How often the persona has started afresh. */
  readonly renewals: number;
  /** The tunnel has something that a new epoch must resume. */
  readonly busy: boolean;
}

/** How far the round thread had got with the outbox after one round. */
export interface Progress {
  /** The position after the last byte that has been in a slot. */
  readonly taken: number;
  /** The position below which no byte will be read again. */
  readonly freed: number;
  readonly ordersRead: number;
  /** The room of all this persona's slots so far, in bytes. */
  readonly granted: number;
}

/** Something for the round thread to do from the cut-off `due` on, if the tunnel `serial` is still the current one. */
export type Order = { readonly serial: number; readonly due: number } & (
  | { readonly type: 'credit'; readonly flow: number; readonly limit: number }
  | { readonly type: 'report'; readonly offset: number; readonly credits: number; readonly rewind: boolean }
);

const ORDER_FIELDS = 5;
const [CREDIT, REPORT, REPORT_AND_REWIND] = [0, 1, 2];

const [STAMP, SERIAL, GENERATION, BASE, RESTART_AT] = [0, 1, 2, 3, 4];
const [HEAD, WAITING, ORDERS, ACTIVITY, BUSY, HOLDING, RENEWALS, TOKEN] = [5, 6, 7, 8, 9, 10, 11, 12];
const SNAPSHOT_FIELDS = TOKEN + TOKEN_BYTES / 8;

const SNAPSHOTS_AT = 8;
const ORDERS_AT = SNAPSHOTS_AT + 8 * SNAPSHOT_FIELDS * MAX_SNAPSHOTS;
const RING_AT = ORDERS_AT + 8 * ORDER_FIELDS * MAX_ORDERS;

const OUTBOX_BYTES = RING_AT + RING_BYTES;

/** One outbox's part of a shared buffer. */
export type OutboxRegion = Uint8Array<SharedArrayBuffer>;

/**
 * They share one buffer. A buffer that large comes fresh from the system, whose pages cost nothing until they are
 * written. Smaller ones may be cut from the heap, and are then cleared at once.
 */
export function createOutboxes(count: number): OutboxRegion[] {
  const buffer = new SharedArrayBuffer(count * OUTBOX_BYTES);
  return Array.from(
    { length: count },
    (_, index) => new Uint8Array(buffer, index * OUTBOX_BYTES, OUTBOX_BYTES),
  );
}

const startOf = (snapshot: number): number => (snapshot % MAX_SNAPSHOTS) * SNAPSHOT_FIELDS;
const unlessNaN = (value: number | undefined): number | undefined =>
  Number.isNaN(value) ? undefined : value;

export class OutboxMemory {
  /** How many snapshots have been written. Storing it is what publishes a snapshot, and all that this refers to. */
  private readonly count: BigInt64Array;
  private readonly snapshots: Float64Array;
  private readonly snapshotBytes: Uint8Array;
  private readonly orders: Float64Array;
  private readonly ring: Uint8Array;
  /** How many snapshots this reader has passed. */
  private passed = 0;

  constructor({ buffer, byteOffset: start }: OutboxRegion) {
    this.count = new BigInt64Array(buffer, start, 1);
    this.snapshots = new Float64Array(buffer, start + SNAPSHOTS_AT, SNAPSHOT_FIELDS * MAX_SNAPSHOTS);
    this.snapshotBytes = new Uint8Array(buffer, start + SNAPSHOTS_AT, this.snapshots.byteLength);
    this.orders = new Float64Array(buffer, start + ORDERS_AT, ORDER_FIELDS * MAX_ORDERS);
    this.ring = new Uint8Array(buffer, start + RING_AT, RING_BYTES);
  }

  /** The ring from `position` on: `length` bytes, or fewer where it wraps. */
  span(position: number, length: number): Uint8Array {
    const start = position % RING_BYTES;
    return this.ring.subarray(start, start + length);
  }

  /** Application thread. Returns false, and writes nothing, if the last few snapshots are too recent. */
  publish(snapshot: Snapshot, clock: { now(): number }): boolean {
    const { snapshots, written } = this;
    const earlier = written - SNAPSHOT_RATE.count;
    const free = earlier < 0 ? -Infinity : this.stampOf(earlier) + SNAPSHOT_RATE.perMs - TIME_GRAIN_MS;
    if (clock.now() < free) return false;

    const { description, head, waiting, orders, activity, busy, holding, renewals } = snapshot;
    const { serial, generation = NaN, base, restartAt = NaN, token } = description;
    const start = startOf(written);
    snapshots.set(
      [
        serial,
        generation,
        base,
        restartAt,
        head,
        waiting,
        orders,
        activity,
        Number(busy),
        Number(holding),
        renewals,
      ],
      start + SERIAL,
    );
    this.snapshotBytes.set(token, 8 * (start + TOKEN));
    // Stamped at the last moment. A round that is read between stamping and publishing misses a snapshot that a
    // later reading of the same round would find.
    const count = BigInt(written + 1);
    snapshots[start + STAMP] = clock.now();
    Atomics.store(this.count, 0, count);
    return true;
  }

  /** Round thread. The latest snapshot from before `cutoff`; `known` if there is no newer one. Cut-offs never fall. */
  snapshotAt(cutoff: number, known: Snapshot | undefined): Snapshot | undefined {
    const { written } = this;
    // The writer may be busy with the oldest few, so those are left alone.
    const oldest = Math.max(this.passed, written - MAX_SNAPSHOTS + 4 * SNAPSHOT_RATE.count);
    let [low, high] = [oldest, written];
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      if (this.stampOf(middle) < cutoff - TIME_GRAIN_MS) low = middle + 1;
      else high = middle;
    }
    if (low === oldest) return known;
    const snapshot = this.read(low - 1, known?.description);
    // A reader that was suspended for seconds may have been overtaken in mid-read.
    if (this.written - low >= MAX_SNAPSHOTS - 1) return known;
    this.passed = low;
    return snapshot;
  }

  /** Where an application thread that takes over from another one must go on. */
  lastSnapshot(): Snapshot | undefined {
    return this.written > 0 ? this.read(this.written - 1, undefined) : undefined;
  }

  /** Application thread. The order `number - MAX_ORDERS` must have been read. */
  writeOrder(number: number, order: Order): void {
    const body =
      order.type === 'credit'
        ? [CREDIT, order.flow, order.limit]
        : [order.rewind ? REPORT_AND_REWIND : REPORT, order.offset, order.credits];
    this.orders.set([order.serial, order.due, ...body], (number % MAX_ORDERS) * ORDER_FIELDS);
  }

  readOrder(number: number): Order {
    const { orders } = this;
    const start = (number % MAX_ORDERS) * ORDER_FIELDS;
    const serial = orders[start] ?? NaN;
    const due = orders[start + 1] ?? NaN;
    const kind = orders[start + 2];
    const first = orders[start + 3] ?? NaN;
    const second = orders[start + 4] ?? NaN;
    return kind === CREDIT
      ? { serial, due, type: 'credit', flow: first, limit: second }
      : { serial, due, type: 'report', offset: first, credits: second, rewind: kind === REPORT_AND_REWIND };
  }

  private get written(): number {
    return Number(Atomics.load(this.count, 0));
  }

  private stampOf(snapshot: number): number {
    return this.snapshots[startOf(snapshot) + STAMP] ?? NaN;
  }

  private read(snapshot: number, known: Description | undefined): Snapshot {
    const start = startOf(snapshot);
    const { snapshots } = this;
    const serial = snapshots[start + SERIAL] ?? NaN;
    const description =
      known?.serial === serial
        ? known
        : {
            serial,
            generation: unlessNaN(snapshots[start + GENERATION]),
            token: this.snapshotBytes.slice(8 * (start + TOKEN), 8 * (start + TOKEN) + TOKEN_BYTES),
            base: snapshots[start + BASE] ?? NaN,
            restartAt: unlessNaN(snapshots[start + RESTART_AT]),
          };
    return {
      description,
      head: snapshots[start + HEAD] ?? NaN,
      waiting: snapshots[start + WAITING] ?? NaN,
      orders: snapshots[start + ORDERS] ?? NaN,
      activity: snapshots[start + ACTIVITY] ?? NaN,
      busy: snapshots[start + BUSY] === 1,
      holding: snapshots[start + HOLDING] === 1,
      renewals: snapshots[start + RENEWALS] ?? NaN,
    };
  }
}
