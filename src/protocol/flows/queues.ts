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

/** Bytes in the chunks that they came in. Nothing is copied. */
export class ByteQueue {
  length = 0;
  private readonly chunks = new Fifo<Uint8Array>();
  /** How many bytes of the first chunk have been taken. */
  private gone = 0;

  push(bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    this.chunks.push(bytes);
    this.length += bytes.length;
  }

  /** Hands the first `count` bytes, or all if there are fewer, to `sink`. */
  take(count: number, sink: (bytes: Uint8Array) => void): void {
    let left = count;
    for (let chunk = this.chunks.at(0); chunk && left > 0; chunk = this.chunks.at(0)) {
      const piece = chunk.subarray(this.gone, this.gone + left);
      left -= piece.length;
      this.length -= piece.length;
      this.gone += piece.length;
      if (this.gone === chunk.length) {
        this.chunks.shift();
        this.gone = 0;
      }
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
