/**
 * The memory between the application thread and the round thread. Each word has one writer, except `STATE`,
 * which changes hands by compare-and-swap. The rings are written before the word that announces them and are
 * not written again until the round thread has let go. So neither thread ever waits for the other.
 */
import { MAX_UNACKNOWLEDGED_BYTES } from '../../protocol/flows/limits.js';
import { TOKEN_BYTES } from '../../protocol/flows/packets.js';
import { at } from '../../protocol/wire/bytes.js';

/** A reaction to a record of round r first shows in round r + 4 (R10). */
export const REACTION_ROUNDS = 4;

export const RING_BYTES = MAX_UNACKNOWLEDGED_BYTES;
export const MAX_ORDERS = 4096;

/** Positions count the bytes of all tunnels since the memory was made, and never go back. */
export const Word = {
  /** Twice the serial number of the described tunnel; odd while the description is being replaced. */
  VERSION: 0,
  GENERATION: 1,
  BASE: 2,
  RESTART_ROUND: 3,
  STATE: 4,
  /** The position after the last sequenced byte. */
  HEAD: 5,
  /** Bytes that are still in the flows. */
  WAITING: 6,
  ACTIVITY: 7,
  ORDERS_WRITTEN: 8,
  // The round thread writes the rest.
  ORDERS_READ: 9,
  /** The position after the last byte that has been in a slot. */
  TAKEN: 10,
  /** The position below which the ring may be written again. */
  FREED: 11,
} as const;
type Word = (typeof Word)[keyof typeof Word];

/** An idle tunnel has nothing to resume. At an epoch's turn it is retired, unless a request claims it first. */
const STATES = ['idle', 'busy', 'retired'] as const;
type State = (typeof STATES)[number];

export interface Description {
  readonly serial: number;
  /** Undefined while the application thread carries nothing. */
  readonly generation: number | undefined;
  readonly token: Uint8Array;
  /** The position of the tunnel's offset 0. */
  readonly base: number;
  /** If the tunnel replaces a broken one: the round in which the relay should hear of it. */
  readonly restartRound: number | undefined;
}

/** Something for the round thread to do in the round `due`, if the tunnel `serial` is still the current one. */
export type Order = { readonly serial: number; readonly due: number } & (
  | { readonly type: 'credit'; readonly flow: number; readonly limit: number }
  | { readonly type: 'report'; readonly offset: number; readonly credits: number; readonly rewind: boolean }
);

const ORDER_FIELDS = 5;
const [CREDIT, REPORT, REPORT_AND_REWIND] = [0, 1, 2];
const NONE = Number.MIN_SAFE_INTEGER;

const TOKEN_AT = 8 * Object.keys(Word).length;
const ORDERS_AT = TOKEN_AT + TOKEN_BYTES;
const RING_AT = ORDERS_AT + 8 * ORDER_FIELDS * MAX_ORDERS;

export const createOutboxMemory = (): SharedArrayBuffer => new SharedArrayBuffer(RING_AT + RING_BYTES);

const stateWord = (serial: number, state: State): number => serial * STATES.length + STATES.indexOf(state);

export class OutboxMemory {
  private readonly words: BigInt64Array;
  private readonly token: Uint8Array;
  private readonly orders: Float64Array;
  private readonly ring: Uint8Array;

  constructor(memory: SharedArrayBuffer) {
    this.words = new BigInt64Array(memory, 0, TOKEN_AT / 8);
    this.token = new Uint8Array(memory, TOKEN_AT, TOKEN_BYTES);
    this.orders = new Float64Array(memory, ORDERS_AT, ORDER_FIELDS * MAX_ORDERS);
    this.ring = new Uint8Array(memory, RING_AT, RING_BYTES);
  }

  load(word: Word): number {
    return Number(Atomics.load(this.words, word));
  }

  store(word: Word, value: number): void {
    Atomics.store(this.words, word, BigInt(value));
  }

  /** Returns whether the tunnel `serial` was in the state `from`. */
  move(serial: number, from: State, to: State): boolean {
    const expected = BigInt(stateWord(serial, from));
    return (
      Atomics.compareExchange(this.words, Word.STATE, expected, BigInt(stateWord(serial, to))) === expected
    );
  }

  /** The ring from `position` on: `length` bytes, or fewer where it wraps. */
  span(position: number, length: number): Uint8Array {
    const start = position % RING_BYTES;
    return this.ring.subarray(start, start + length);
  }

  /** Starts an idle tunnel at the head of the ring. */
  describe(generation: number | undefined, token: Uint8Array, restartRound?: number): Description {
    const serial = this.load(Word.VERSION) / 2 + 1;
    const base = this.load(Word.HEAD);
    this.store(Word.VERSION, 2 * serial - 1);
    this.store(Word.GENERATION, generation ?? NONE);
    this.store(Word.BASE, base);
    this.store(Word.RESTART_ROUND, restartRound ?? NONE);
    this.store(Word.STATE, stateWord(serial, 'idle'));
    this.store(Word.WAITING, 0);
    token.forEach((byte, index) => Atomics.store(this.token, index, byte));
    this.store(Word.VERSION, 2 * serial);
    return { serial, generation, token, base, restartRound };
  }

  /** A description with the head that belongs to it, or undefined if it is being replaced just now. */
  snapshot(known?: Description): { description: Description; head: number; waiting: number } | undefined {
    const version = this.load(Word.VERSION);
    if (version === 0 || version % 2 === 1) return undefined;
    const description = known?.serial === version / 2 ? known : this.readDescription(version / 2);
    // In this order, bytes on their way from the flows to the ring may count twice but are never missed.
    const waiting = this.load(Word.WAITING);
    const head = this.load(Word.HEAD);
    return this.load(Word.VERSION) === version ? { description, head, waiting } : undefined;
  }

  /** Returns false if the ring of orders is full. */
  pushOrder(order: Order): boolean {
    const written = this.load(Word.ORDERS_WRITTEN);
    if (written - this.load(Word.ORDERS_READ) >= MAX_ORDERS) return false;
    const body =
      order.type === 'credit'
        ? [CREDIT, order.flow, order.limit]
        : [order.rewind ? REPORT_AND_REWIND : REPORT, order.offset, order.credits];
    this.orders.set([order.serial, order.due, ...body], (written % MAX_ORDERS) * ORDER_FIELDS);
    this.store(Word.ORDERS_WRITTEN, written + 1);
    return true;
  }

  shiftOrder(): Order | undefined {
    const read = this.load(Word.ORDERS_READ);
    if (read === this.load(Word.ORDERS_WRITTEN)) return undefined;
    const field = (index: number): number => at(this.orders, (read % MAX_ORDERS) * ORDER_FIELDS + index);
    const [serial, due, kind, first, second] = [field(0), field(1), field(2), field(3), field(4)];
    this.store(Word.ORDERS_READ, read + 1);
    return kind === CREDIT
      ? { serial, due, type: 'credit', flow: first, limit: second }
      : { serial, due, type: 'report', offset: first, credits: second, rewind: kind === REPORT_AND_REWIND };
  }

  private readDescription(serial: number): Description {
    const optional = (word: Word): number | undefined => {
      const value = this.load(word);
      return value === NONE ? undefined : value;
    };
    return {
      serial,
      generation: optional(Word.GENERATION),
      token: Uint8Array.from({ length: TOKEN_BYTES }, (_, index) => Atomics.load(this.token, index)),
      base: this.load(Word.BASE),
      restartRound: optional(Word.RESTART_ROUND),
    };
  }
}
