/**
 * How far the exit reads from a socket ahead of what the tunnel has sent on. Every flow may buffer a small
 * minimum, so stalled flows cannot block others. A flow's window grows as its bytes are consumed, but only counts
 * while its tunnel's share of the relay's memory is not crowded.
 */

export const FLOOR_BYTES = 32 * 1024;
export const MAX_WINDOW_BYTES = 512 * 1024;
/** The window, and the size of a read, in a crowded share. */
export const CROWDED_BYTES = 4 * 1024;
export const SMALL_READ_BYTES = 16 * 1024;
export const LARGE_READ_BYTES = 64 * 1024;

export interface Pool {
  readonly busy: boolean;
  readonly crowded: boolean;
}

export class ReadAhead {
  private held = 0;
  private offered = 0;
  /** Whether the last read filled its buffer, so that more is likely to be there. */
  private streaming = false;
  private earned = FLOOR_BYTES;

  constructor(private readonly pool: Pool) {}

  get mayRead(): boolean {
    return this.held < this.window;
  }

  /**
   * The size of the next read. It may overshoot the window, by less than this. Node asks right after the last read, and
   * the bytes may come much later, to thousands of quiet flows at once. So at a busy relay those begin small.
   */
  nextRead(): number {
    const { crowded, busy } = this.pool;
    if (crowded || (busy && !this.streaming)) this.offered = CROWDED_BYTES;
    else this.offered = this.window > LARGE_READ_BYTES ? LARGE_READ_BYTES : SMALL_READ_BYTES;
    return this.offered;
  }

  delivered(count: number): void {
    this.held += count;
    this.streaming = count >= this.offered;
  }

  consumed(count: number): void {
    const freed = Math.min(count, this.held);
    this.held -= freed;
    this.earned = Math.min(this.earned + freed, MAX_WINDOW_BYTES);
  }

  private get window(): number {
    return this.pool.crowded ? CROWDED_BYTES : this.earned;
  }
}
