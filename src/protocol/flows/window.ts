/**
 * How much a stream's peer may send. Unread bytes never exceed the window, and every window beyond a small
 * floor is paid for from the pools of its tunnel.
 */
import { demand } from '../wire/errors.js';
import { KIB, MIB } from './limits.js';
import { Fifo } from './queues.js';

/** An amount of memory, perhaps a part of a larger one. */
export class Pool {
  used = 0;

  constructor(
    private readonly size: number,
    private readonly parent?: Pool,
  ) {}

  get free(): number {
    return Math.max(0, Math.min(this.size - this.used, this.parent?.free ?? Infinity));
  }

  /** A negative amount gives back. */
  charge(amount: number): void {
    this.used += amount;
    this.parent?.charge(amount);
  }
}

export interface Pools {
  /** For first windows. Apart from `growth`, so that a crowd of idle flows cannot slow a busy one for long. */
  readonly start: Pool;
  readonly growth: Pool;
  /** For bytes that wait to be sent. */
  readonly queue: Pool;
}

const MIN_WINDOW = 8 * KIB;
const FIRST_WINDOW = 256 * KIB;
const MAX_WINDOW = 4 * MIB;
/** Each taker gets at most this part of what is left, so that a pool thins out and does not run dry at once. */
const START_SHARE = 1 / 128;
const GROWTH_SHARE = 1 / 8;

/**
 * Credit is earned at marks that are set as data arrives. So its value and its round follow from the records
 * alone, and not from when a reader that keeps up got to them (R10).
 */
export class Window {
  readonly first: number;
  private size: number;
  private limit: number;
  private received = 0;
  private consumed = 0;
  private lastMark = 0;
  private readonly marks = new Fifo<{ position: number; span: number; round: number }>();

  constructor(
    private readonly pools: Pools,
    private readonly grant: (limit: number, round: number) => void,
  ) {
    const share = Math.floor(pools.start.free * START_SHARE);
    this.first = this.size = this.limit = Math.max(MIN_WINDOW, Math.min(FIRST_WINDOW, share));
    pools.start.charge(this.first);
  }

  receive(count: number, round: number): void {
    this.received += count;
    demand(this.received <= this.limit, 'oversized', 'data beyond the credit');
    const span = this.received - this.lastMark;
    if (span < this.first / 4) return;
    this.lastMark = this.received;
    this.marks.push({ position: this.received, span, round });
  }

  consume(count: number): void {
    this.consumed = Math.min(this.received, this.consumed + count);
    for (let mark = this.marks.at(0); mark && mark.position <= this.consumed; mark = this.marks.at(0)) {
      this.marks.shift();
      if (this.received - this.consumed <= this.size / 2) this.grow(mark.span);
      this.limit = mark.position + this.size;
      this.grant(this.limit, mark.round);
    }
  }

  /** Once, when the stream is over. */
  release(): void {
    this.pools.start.charge(-this.first);
    this.pools.growth.charge(this.first - this.size);
  }

  private grow(wanted: number): void {
    const { growth } = this.pools;
    const more = Math.min(wanted, MAX_WINDOW - this.size, Math.floor(growth.free * GROWTH_SHARE));
    growth.charge(more);
    this.size += more;
  }
}
