/**
 * The guards' pads for one epoch (`s_j` in Protocol 2), held ahead of the rounds that use them (R6). An order
 * goes to every guard as credit, and each answers it with one signed batch. Orders in flight are bounded by a
 * window that shrinks when batches queue, so that an upload's pads do not fill a guard's link and delay the
 * pads for a keystroke.
 */
import type { Batch } from '../../protocol/blame/evidence.js';
import { verifySignature } from '../../protocol/crypto/identity.js';
import { SIGMA_BYTES } from '../../protocol/dcnet/lock/tags.js';
import { batchBytes, batchDigest, sigmaBytes, Spans, unitBytes } from '../../protocol/dcnet/pads.js';
import type { Span } from '../../protocol/dcnet/pads.js';
import type { Alarm, Clock } from '../../protocol/host/host.js';
import type { Epoch } from '../../protocol/setup/schedule.js';
import { at, xorRange } from '../../protocol/wire/bytes.js';
import { decode } from '../../protocol/wire/codec.js';
import { demand } from '../../protocol/wire/errors.js';
import { MAX_BATCH_BYTES } from '../../protocol/wire/limits.js';
import type { GuardLink } from '../members/links.js';

const MIN_WINDOW = 64 * 1024;
const MAX_WINDOW = 8 * 1024 * 1024;
/** The window shrinks when a batch takes this much longer than the quickest did. */
const QUEUE_MS = 40;
/**
 * With distant guards, one order takes at most this share of the window, which spreads orders over the round
 * trip.
 */
const BURST_SHARE = 1 / 8;
const TIMEOUT_MS = 15_000;

/** Consecutive units of one stream, with each guard's span and the signed batch that it came in. */
export interface Chunk {
  readonly stream: number;
  readonly first: number;
  readonly count: number;
  readonly spans: Span[];
  readonly batches: Batch[];
}

interface Order {
  readonly chunks: readonly Chunk[];
  readonly bytes: number;
  readonly sentAt: number;
  awaited: number;
}

interface Stream {
  used: number;
  ready: number;
  ordered: number;
  readonly chunks: Chunk[];
}

export interface PadContext {
  readonly clock: Clock;
  readonly epoch: Epoch;
  readonly guards: readonly GuardLink[];
  readonly address: { readonly channel: number; readonly setup: number };
}

export class PadStore {
  /** The shortest round trip to the furthest guard; infinite until the first pads have come. */
  minRttMs = Infinity;
  private readonly streams = new Map<number, Stream>();
  private readonly orders: Order[] = [];
  /** For each guard, how many of `orders` it has answered. */
  private readonly answered: number[];
  private draft: Chunk[] = [];
  private draftBytes = 0;
  private outstanding = 0;
  private orderedAt = 0;
  private window: number;
  private alarm: Alarm | undefined;

  /** The window starts where that of the `previous` epoch is, so that an upload need not grow it anew at each turn. */
  constructor(
    private readonly context: PadContext,
    previous?: PadStore,
  ) {
    this.window = previous?.window ?? MIN_WINDOW;
    this.answered = context.guards.map(() => 0);
  }

  /** All that was ordered has come. */
  get settled(): boolean {
    return this.orders.length === 0;
  }

  /** Unused units that are here from every guard. A unit is a cell, or in the wake field's stream a round. */
  available(stream: number): number {
    const { ready, used } = this.streamOf(stream);
    return ready - used;
  }

  /** Units that are here or on their way. */
  expected(stream: number): number {
    const { ordered, used } = this.streamOf(stream);
    return ordered - used;
  }

  /** How many more bytes the window and its pacing allow to be ordered now. */
  get room(): number {
    const sinceOrder = (this.context.clock.now() - this.orderedAt) / Math.max(this.minRttMs, 0.1);
    const paced = this.window * Math.min(2 * sinceOrder, this.minRttMs > QUEUE_MS ? BURST_SHARE : 1);
    return Math.min(this.window - this.outstanding, paced - this.draftBytes);
  }

  /** Bytes from this guard that no round has used. */
  buffered(guard: number): number {
    const early = this.orders.slice(0, this.answered[guard]).reduce((total, { bytes }) => total + bytes, 0);
    const sizes = [...this.streams.keys()].map((stream) => this.available(stream) * this.cost(stream));
    return sizes.reduce((total, bytes) => total + bytes, early);
  }

  /** Adds to the order that `flush` sends. */
  order(stream: number, units: number): void {
    const state = this.streamOf(stream);
    const cost = this.cost(stream);
    for (let left = units; left > 0;) {
      if (this.draftBytes + cost > MAX_BATCH_BYTES) this.flush();
      const count = Math.min(left, 0xffff, Math.floor((MAX_BATCH_BYTES - this.draftBytes) / cost));
      this.draft.push({ stream, first: state.ordered, count, spans: [], batches: [] });
      state.ordered += count;
      this.draftBytes += count * cost;
      this.outstanding += count * cost;
      left -= count;
    }
  }

  flush(): void {
    if (this.draft.length === 0) return;
    const { clock, guards, address } = this.context;
    this.orders.push({
      chunks: this.draft,
      bytes: this.draftBytes,
      sentAt: clock.now(),
      awaited: guards.length,
    });
    const credit = this.draft.map(({ stream, count }) => ({ stream, count }));
    this.orderedAt = clock.now();
    this.draft = [];
    this.draftBytes = 0;
    for (const { peer, expectedReplies } of guards) {
      expectedReplies.add('pads', address.setup);
      peer.send({ type: 'credit', ...address, credit });
    }
    this.alarm ??= clock.after(TIMEOUT_MS, () => this.chase());
  }

  /** Returns whether more pads have become available. */
  receive(guard: number, batch: Batch): boolean {
    const { epoch } = this.context;
    const order = at(this.orders, at(this.answered, guard));
    const signed = verifySignature(
      at(epoch.scope.guards, guard),
      batchDigest(epoch, batch.spans),
      batch.signature,
    );
    demand(signed, 'invalid', 'a batch of pads is not signed');
    const spans = decode(Spans, batch.spans);
    const fits = ({ stream, first, count }: Chunk, span: Span | undefined): boolean =>
      span?.stream === stream &&
      span.first === first &&
      span.pads.length === count * unitBytes(epoch, stream) &&
      span.sigmas.length === count * sigmaBytes(epoch, stream);
    const asOrdered =
      spans.length === order.chunks.length && order.chunks.every((chunk, i) => fits(chunk, spans[i]));
    demand(asOrdered, 'invalid', 'a batch of pads does not match its credit');

    order.chunks.forEach((chunk, i) => {
      chunk.spans[guard] = at(spans, i);
      chunk.batches[guard] = batch;
    });
    this.answered[guard] = at(this.answered, guard) + 1;
    if (--order.awaited > 0) return false;
    this.complete(order);
    return true;
  }

  /** XORs the stream's next units, from all guards, onto `sum`. Returns the chunks that they lie in. */
  take(stream: number, sum: Uint8Array): Chunk[] {
    const state = this.streamOf(stream);
    const unit = unitBytes(this.context.epoch, stream);
    const taken: Chunk[] = [];
    for (let done = 0; done < sum.length;) {
      const chunk = at(state.chunks, 0);
      const from = (state.used - chunk.first) * unit;
      const length = Math.min(sum.length - done, chunk.count * unit - from);
      for (const { pads } of chunk.spans) xorRange(sum, done, pads, from, length);
      taken.push(chunk);
      done += length;
      state.used += length / unit;
      if (state.used === chunk.first + chunk.count) state.chunks.shift();
    }
    return taken;
  }

  close(): void {
    this.alarm?.cancel();
    this.streams.clear();
  }

  private complete(order: Order): void {
    this.orders.shift();
    this.answered.forEach((count, guard) => (this.answered[guard] = count - 1));
    for (const chunk of order.chunks) {
      const state = this.streamOf(chunk.stream);
      state.chunks.push(chunk);
      state.ready += chunk.count;
    }
    const rttMs = this.context.clock.now() - order.sentAt;
    this.minRttMs = Math.min(this.minRttMs, rttMs);
    if (rttMs > this.minRttMs + QUEUE_MS) this.window -= order.bytes / 4;
    else if (2 * this.outstanding > this.window) this.window += order.bytes;
    this.window = Math.max(MIN_WINDOW, Math.min(MAX_WINDOW, this.window));
    this.outstanding -= order.bytes;
  }

  private chase(): void {
    const { clock, guards } = this.context;
    const left = (this.orders[0]?.sentAt ?? Infinity) + TIMEOUT_MS - clock.now();
    this.alarm = left > 0 && left < Infinity ? clock.after(left, () => this.chase()) : undefined;
    if (left <= 0) guards[this.answered.indexOf(0)]?.peer.close('late with its pads');
  }

  private cost(stream: number): number {
    return batchBytes(this.context.epoch, stream);
  }

  private streamOf(stream: number): Stream {
    let state = this.streams.get(stream);
    if (!state) this.streams.set(stream, (state = { used: 0, ready: 0, ordered: 0, chunks: [] }));
    return state;
  }
}

/** Each guard's tag scalar for one cell of a chunk. */
export function sigmasAt({ first, spans }: Chunk, cell: number): Uint8Array[] {
  const start = (cell - first) * SIGMA_BYTES;
  return spans.map(({ sigmas }) => sigmas.subarray(start, start + SIGMA_BYTES));
}
