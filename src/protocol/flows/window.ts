/**
 * Flow control: how much a stream's peer may send. Unread bytes never exceed the window. Windows are charged to
 * the tunnel's memory pools, so they shrink towards a small minimum as more flows are opened.
 */
import { demand } from '../wire/errors.js';
import { KIB, MIB } from './limits.js';
import { Fifo } from './queues.js';

/** A bound on one tunnel's memory. Nothing is free in it while `crowded` says so. */
export class Pool {
  used = 0;

  constructor(
    private readonly size: number,
    private readonly crowded?: () => boolean,
  ) {}

  get free(): number {
    return this.crowded?.() ? 0 : Math.max(0, this.size - this.used);
  }

  /** A negative amount gives back. */
  charge(amount: number): void {
    this.used += amount;
  }
}

export interface Pools {
  /** For initial windows. Separate from `growth`, so that many idle flows cannot keep a busy one's window small. */
  readonly start: Pool;
  readonly growth: Pool;
  /** For bytes that wait to be sent. */
  readonly queue: Pool;
}

const MIN_WINDOW = 8 * KIB;
const FIRST_WINDOW = 256 * KIB;
const MAX_WINDOW = 4 * MIB;
/** A flow gets at most this fraction of a pool's free memory, so that some is always left for later flows. */
const START_SHARE = 1 / 128;
const GROWTH_SHARE = 1 / 8;

/**
 * A stream's receive window. As data arrives, it marks a position after every quarter of the initial window, with
 * the time at which a reaction is due. When the reader passes a mark, credit is granted for the mark's position and time,
 * not the reader's. The relay sees credits, and this way they do not show how fast a reader that keeps up is,
 * which could identify its machine (R10).
 */
export class Window {
  readonly first: number;
  private size: number;
  private limit: number;
  private received = 0;
  private consumed = 0;
  private lastMark = 0;
  private readonly marks = new Fifo<{ position: number; span: number; due: number }>();

  constructor(
    private readonly pools: Pools,
    private readonly grant: (limit: number, due: number) => void,
  ) {
    const share = Math.floor(pools.start.free * START_SHARE);
    this.first = this.size = this.limit = Math.max(MIN_WINDOW, Math.min(FIRST_WINDOW, share));
    pools.start.charge(this.first);
  }

  receive(count: number, due: number): void {
    this.received += count;
    demand(this.received <= this.limit, 'oversized', 'data beyond the credit');
    const span = this.received - this.lastMark;
    if (span < this.first / 4) return;
    this.lastMark = this.received;
    this.marks.push({ position: this.received, span, due });
  }

  consume(count: number): void {
    this.consumed = Math.min(this.received, this.consumed + count);
    for (let mark = this.marks.at(0); mark && mark.position <= this.consumed; mark = this.marks.at(0)) {
      this.marks.shift();
      if (this.received - this.consumed <= this.size / 2) this.grow(mark.span);
      this.limit = mark.position + this.size;
      this.grant(this.limit, mark.due);
    }
  }

  /** Returns the window's memory to the pools. Call it once, when the stream is over. */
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
