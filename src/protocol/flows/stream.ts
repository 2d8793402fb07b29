/**
 * One end of a TCP flow. It sends no byte beyond the peer's credit, and its end only after every byte, so a
 * reader that sees the end knows that nothing was cut off. A reset follows every byte too, while the peer takes them.
 */
import type { Alarm } from '../host/host.js';
import { demand } from '../wire/errors.js';
import {
  RESET_PATIENCE_MS,
  type Destination,
  type Failure,
  type Stream,
  type StreamEvents,
} from './dialer.js';
import { Flow, misplaced, type FlowTunnel } from './flow.js';
import { dataHeader, encodeFrame, FRAME_HEADER_BYTES, type Frame } from './frames.js';
import { KIB, MIB } from './limits.js';
import { ByteQueue, detached } from './queues.js';
import { EXPRESS_TURN } from './scheduler.js';
import { Window } from './window.js';

/** `write` returns false above `HIGH_WATER`, or for any queued byte once the tunnel queues `CROWDED` in all. */
const HIGH_WATER = 256 * KIB;
const CROWDED = 8 * MIB;
/** A writer that ignores backpressure is reset at this queue length; at the second, if the pool is empty. */
const OVERRUN = 16 * MIB;
const OVERRUN_WHEN_SPENT = 128 * KIB;

export interface StreamFlowEvents extends StreamEvents {
  /** `count` bytes have left the flow's queue. */
  sent?(count: number): void;
}

const RESET_RETURNS_MS = 1000;

export class StreamFlow extends Flow implements Stream {
  readonly kind = 'stream';
  /** Bytes sequenced so far. */
  private sent = 0;
  /** The peer's credit, counted from the start. */
  private limit = 0;
  private readonly queue = new ByteQueue();
  private readonly window: Window;
  private creditFrame: Uint8Array | undefined;
  /** While `resetting`, the flow is over for its user, and its last bytes wait for credit. */
  private writing: 'open' | 'ending' | 'ended' | 'resetting' = 'open';
  private patience: Alarm | undefined;
  private peerEnded = false;
  private owesDrain = false;
  private firstReadAfterEnd: number | undefined;
  private resetByUser = false;

  constructor(
    id: number,
    tunnel: FlowTunnel,
    private readonly events: StreamFlowEvents,
  ) {
    super(id, tunnel);
    this.window = new Window(tunnel.pools, (limit, due) => this.grant(limit, due));
  }

  request(to: Destination): void {
    this.ask({ type: 'open', flow: this.id, window: this.window.first, to });
  }

  accept(): void {
    this.agree(this.window.first);
  }

  write(bytes: Uint8Array): boolean {
    if (!this.writable) return false;
    const pool = this.tunnel.pools.queue;
    if (this.queue.length > (pool.free > 0 ? OVERRUN : OVERRUN_WHEN_SPENT)) {
      this.tunnel.later(() => {
        if (!this.resetByUser) this.events.reset();
      });
      this.limit = this.sent;
      this.leave();
      return false;
    }
    this.queue.append(bytes);
    this.queued(bytes.length);
    const more = this.queue.length <= this.highWater;
    this.owesDrain ||= !more;
    this.tunnel.active();
    this.tunnel.changed(this);
    return more;
  }

  end(): void {
    if (!this.writable) return;
    this.writing = 'ending';
    this.tunnel.changed(this);
  }

  reset(): void {
    this.resetByUser = true;
    if (this.overForUser) return;
    this.writing = 'resetting';
    this.resetWhenDue();
  }

  consumed(count: number): void {
    if (this.phase !== 'open' || this.writing === 'resetting') return;
    if (this.writing === 'open' || this.stillReads()) this.tunnel.active();
    this.window.consume(count);
  }

  credit(limit: number): void {
    if (limit <= this.limit || this.phase === 'closing') return;
    this.limit = limit;
    if (this.writing === 'resetting') this.resetWhenDue();
    this.tunnel.changed(this);
  }

  /** A closed socket seems to accept bytes until its reset comes back, so only those a while after the first count. */
  private stillReads(): boolean {
    const now = this.tunnel.clock.now();
    this.firstReadAfterEnd ??= now;
    return now - this.firstReadAfterEnd >= RESET_RETURNS_MS;
  }

  private get writable(): boolean {
    return this.phase === 'open' && this.writing === 'open';
  }

  /** After its reset, or once both sides have ended, the user gets no more events, though queued bytes may still be sent. */
  private get overForUser(): boolean {
    return this.writing === 'resetting' || (this.peerEnded && this.writing !== 'open');
  }

  private get highWater(): number {
    return this.tunnel.pools.queue.used < CROWDED ? HIGH_WATER : 0;
  }

  private get sendable(): number {
    return Math.min(this.queue.length, this.limit - this.sent);
  }

  private get endIsDue(): boolean {
    return this.phase === 'open' && this.writing === 'ending' && this.sendable === this.queue.length;
  }

  /** `leave` sends what has credit and then the reset, so it waits until everything has, or credit stops coming. */
  private resetWhenDue(): void {
    this.patience?.cancel();
    if (this.phase !== 'open' || this.sendable === this.queue.length) this.leave();
    else if (this.sendable === 0)
      this.patience = this.tunnel.clock.after(RESET_PATIENCE_MS, () => this.leave());
  }

  private grant(limit: number, due: number): void {
    if (this.tunnel.sendCredit) {
      this.tunnel.sendCredit(this.id, limit, due);
      return;
    }
    this.creditFrame = detached(encodeFrame({ type: 'credit', flow: this.id, limit }));
    this.tunnel.changed(this, true);
  }

  protected override bodyWanted(): number {
    const frames = Math.ceil(this.sendable / EXPRESS_TURN) + Number(this.endIsDue);
    return (this.creditFrame?.length ?? 0) + this.sendable + frames * FRAME_HEADER_BYTES;
  }

  protected override nextBody(limit: number, output: ByteQueue): void {
    const count = Math.min(limit, this.sendable);
    if (this.creditFrame) {
      output.push(this.creditFrame);
      this.creditFrame = undefined;
    } else if (count > 0) {
      output.push(dataHeader(this.id, count));
      this.queue.take(count, (bytes) => output.push(bytes));
      this.sent += count;
      this.queued(-count);
      if (this.sendable === 0) this.queue.trim();
      if (this.writing !== 'resetting') this.tunnel.later(() => this.afterSending(count));
      else if (this.phase === 'open') this.resetWhenDue();
    } else {
      output.push(encodeFrame({ type: 'end', flow: this.id }));
      this.writing = 'ended';
      if (this.peerEnded) this.finish();
    }
  }

  private afterSending(count: number): void {
    if (this.phase === 'open' && this.writing !== 'resetting') this.events.sent?.(count);
    if (!this.writable || !this.owesDrain || this.queue.length > this.highWater / 2) return;
    this.owesDrain = false;
    this.events.drain();
  }

  protected override handleBody(frame: Frame, due: number): void {
    if (frame.type === 'credit') {
      this.credit(frame.limit);
      return;
    }
    demand(!this.peerEnded, 'out-of-turn', 'a frame after the end of its stream');
    if (frame.type === 'data') {
      this.window.receive(frame.bytes.length, due);
      if (this.writing !== 'resetting') this.events.data(frame.bytes);
    } else if (frame.type === 'end') {
      this.peerEnded = true;
      if (this.writing === 'ended') this.finish();
      if (this.writing !== 'resetting') this.events.ended();
    } else throw misplaced(frame);
  }

  protected override opened(window: number): void {
    this.limit = window;
    this.events.opened();
  }

  protected override failed(failure: Failure): void {
    this.events.failed(failure);
  }

  protected override broken(): void {
    if (!this.overForUser) this.events.reset();
  }

  protected override release(): void {
    this.patience?.cancel();
    this.window.release();
  }

  protected override dropQueue(): void {
    this.queue.take(Infinity, (bytes) => this.queued(-bytes.length));
  }
}
