/** Queues whose operations cost the same however long they are. Their owners bound their length. */

export class Fifo<T> {
  private items: (T | undefined)[] = [];
  private start = 0;

  get length(): number {
    return this.items.length - this.start;
  }

  at(index: number): T | undefined {
    return this.items[this.start + index];
  }

  push(item: T): void {
    this.items.push(item);
  }

  shift(): T | undefined {
    if (this.length === 0) return undefined;
    const item = this.items[this.start];
    this.items[this.start++] = undefined;
    if (this.start >= this.length) {
      this.items = this.items.slice(this.start);
      this.start = 0;
    }
    return item;
  }
}

/** A view keeps its whole buffer in memory, so one that is a small part of it holds far more than it is counted for. */
const pins = (bytes: Uint8Array): boolean => bytes.length * 4 < bytes.buffer.byteLength;

/** These bytes, fit to be kept: a copy if they are a small part of their buffer. */
export const detached = (bytes: Uint8Array): Uint8Array => (pins(bytes) ? new Uint8Array(bytes) : bytes);

/** Like `detached`, for bytes that count against a budget: they hold at most a third more than their length. */
export const trimmed = (bytes: Uint8Array): Uint8Array =>
  bytes.length * 4 < bytes.buffer.byteLength * 3 ? new Uint8Array(bytes) : bytes;

/** The objects around a chunk take a few hundred bytes, so smaller pieces than this share blocks. */
const SMALL_PIECE_BYTES = 1024;
const MAX_BLOCK_BYTES = 16 * 1024;

interface Chunk {
  bytes: Uint8Array;
  start: number;
  end: number;
}

export class ByteQueue {
  length = 0;
  private readonly chunks = new Fifo<Chunk>();
  /** Where small pieces are gathered. No byte of it is written twice, since a sink may keep what it was handed. */
  private block: Uint8Array | undefined;
  private blockUsed = 0;

  /** Copies nothing, and keeps an object for each call. Only for a queue that is emptied before it is filled again. */
  push(bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    this.chunks.push({ bytes, start: 0, end: bytes.length });
    this.length += bytes.length;
  }

  /**
   * For bytes that may wait long, in pieces whose size a peer chooses. Whatever those sizes, the queue holds about two
   * chunks for each `SMALL_PIECE_BYTES` at most, and its buffers take a small multiple of its length.
   */
  append(bytes: Uint8Array): void {
    if (bytes.length >= SMALL_PIECE_BYTES || this.length === 0) return this.push(detached(bytes));
    if (bytes.length === 0) return;
    if (!this.block || this.blockUsed + bytes.length > this.block.length) {
      // Blocks grow with the queue, so that a few waiting bytes do not hold a large one.
      this.block = new Uint8Array(Math.min(MAX_BLOCK_BYTES, this.length + bytes.length));
      this.blockUsed = 0;
    }
    const { block, blockUsed: start, chunks } = this;
    block.set(bytes, start);
    this.blockUsed += bytes.length;
    this.length += bytes.length;
    const last = chunks.at(chunks.length - 1);
    if (last?.bytes === block) last.end = this.blockUsed;
    else chunks.push({ bytes: block, start, end: this.blockUsed });
  }

  /** Lets go of what has been taken from the first chunk. For a queue that may now wait long. */
  trim(): void {
    const chunk = this.chunks.at(0);
    if (!chunk || chunk.bytes === this.block) return;
    const bytes = trimmed(chunk.bytes.subarray(chunk.start, chunk.end));
    Object.assign(chunk, { bytes, start: 0, end: bytes.length });
  }

  /** Hands the first `count` bytes, or all if there are fewer, to `sink`. */
  take(count: number, sink: (bytes: Uint8Array) => void): void {
    let left = count;
    for (let chunk = this.chunks.at(0); chunk && left > 0; chunk = this.chunks.at(0)) {
      const piece = chunk.bytes.subarray(chunk.start, Math.min(chunk.end, chunk.start + left));
      left -= piece.length;
      this.length -= piece.length;
      chunk.start += piece.length;
      if (chunk.start === chunk.end) this.chunks.shift();
      if (this.length === 0) this.block = undefined;
      sink(piece);
    }
  }
}

interface Place<T> {
  readonly item: T;
  before: Place<T> | undefined;
  after: Place<T> | undefined;
}

/**
 * A FIFO queue from which any item can be removed, as a linked list. A `Set` keeps order too, but after many
 * deletions V8 scans the deleted entries to find the first item.
 */
export class Line<T> {
  private readonly places = new Map<T, Place<T>>();
  private head: Place<T> | undefined;
  private tail: Place<T> | undefined;

  get first(): T | undefined {
    return this.head?.item;
  }

  get last(): T | undefined {
    return this.tail?.item;
  }

  has(item: T): boolean {
    return this.places.has(item);
  }

  /** An item that is in the line already keeps its place. */
  join(item: T): void {
    if (this.has(item)) return;
    const place = { item, before: this.tail, after: undefined };
    if (this.tail) this.tail.after = place;
    else this.head = place;
    this.tail = place;
    this.places.set(item, place);
  }

  leave(item: T): void {
    const place = this.places.get(item);
    if (!place) return;
    this.places.delete(item);
    if (place.before) place.before.after = place.after;
    else this.head = place.after;
    if (place.after) place.after.before = place.before;
    else this.tail = place.before;
  }
}
