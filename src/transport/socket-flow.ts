/**
 * A connected TCP socket that behaves like a flow's `Stream`, for the proxy port and the exit alike. Each
 * direction ends on its own, and an abort stays an abort both ways: it is never sent, or reported, as a clean
 * end. Nor does it overtake the bytes before it, which often say why the peer gave up.
 *
 * No event is raised from inside a call, and only `closed` follows a reset. The owner reads from the socket
 * itself.
 */
import type { Socket } from 'node:net';
import { RESET_PATIENCE_MS } from '../protocol/flows/dialer.js';
import { ByteQueue, detached } from '../protocol/flows/queues.js';
import type { Alarm, Clock } from '../protocol/host/host.js';
import { EMPTY } from '../protocol/wire/bytes.js';
import { emitReadAhead, endHidesReset, surviveFailedWrites } from './socket-errors.js';

/** `write` asks for a pause when this much is unsent. */
const PAUSE_AT_BYTES = 64 * 1024;
/**
 * Node holds several hundred bytes of objects for each unfinished write, however small. So beyond this many, bytes
 * wait in a queue that packs them, and go to the socket in batches.
 */
const MAX_DIRECT_WRITES = 16;
const BATCH_BYTES = 64 * 1024;
/** A writer that ignores the pause is reset here. */
export const MAX_QUEUED_BYTES = 32 * 1024 * 1024;
const PROBE_MS = 2000;
/**
 * A reset discards what the kernel has not yet delivered, and Node cannot ask how much that is. So a reset in order
 * waits for a round trip and for the time that recent bytes take on a slow path.
 */
const DELIVERY = { tripMs: 200, bytesPerMs: 100, longestMs: 2000 };
/**
 * On this machine, so many bytes fit the reader's buffer at once. A reset behind them hardly waits, or every application
 * would react to it after the quiet time, and so show whether its client was the late one (R19).
 */
const LOCAL_DELIVERY = { bytes: 32 * 1024, tripMs: 20 };

export type Timing = Pick<Clock, 'after'>;

/** For waits that show in no slot. They do not keep the process alive. */
export const plainTiming: Timing = {
  after(milliseconds, action) {
    const timer = setTimeout(action, milliseconds).unref();
    return { cancel: () => clearTimeout(timer) };
  },
};

export interface SocketFlowOptions {
  /** At a client this is its slewed clock, since the end of a wait can put a reset into a slot (R19). */
  readonly clock?: Timing;
  /** The peer is on this machine. */
  readonly local?: boolean;
}

export interface SocketFlowEvents {
  ended(): void;
  /** The peer or the network aborted the connection. */
  reset(): void;
  drain(): void;
  /** The kernel has the next `count` bytes. */
  flushed?(count: number): void;
  /** The descriptor is free again. Always the last event. */
  closed(): void;
}

export class SocketFlow {
  private writes = 0;
  /** Empty unless there are unfinished `writes`. */
  private readonly backlog = new ByteQueue();
  private wantsDrain = false;
  private sending: 'open' | 'flushing' | 'shutting-down' | 'ended' = 'open';
  private peerEnded = false;
  /** A write has shown that the peer is gone. What it sent before is still to be read. */
  private peerGone = false;
  /** The flow is over for its owner. */
  private aborted = false;
  /** The reset waits for no more bytes. */
  private cut = false;
  /** When the peer should have all that the kernel was given, but for the trip. */
  private deliveredAt = -Infinity;
  private probe: Alarm | undefined;
  private deadline: { readonly alarm: Alarm; readonly milliseconds: number } | undefined;
  private readonly clock: Timing;
  private readonly local: boolean;

  /** `socket` must allow half-open connections. */
  constructor(
    private readonly socket: Socket,
    private readonly events: SocketFlowEvents,
    { clock = plainTiming, local = false }: SocketFlowOptions = {},
  ) {
    this.clock = clock;
    this.local = local;
    socket.on('end', () => this.onEnd());
    surviveFailedWrites(socket, () => this.onPeerGone());
    socket.on('error', () => {
      if (!this.aborted) emitReadAhead(socket);
      this.fail();
    });
    socket.on('close', () => {
      this.probe?.cancel();
      this.cancelDeadline();
      if (!this.peerEnded || this.sending === 'open') this.fail();
      events.closed();
    });
  }

  /** False asks for a pause until `drain`. */
  write(bytes: Uint8Array): boolean {
    const { socket, backlog } = this;
    if (!this.writable) return false;
    if (this.unsent > MAX_QUEUED_BYTES) {
      // The socket's `close` handler will find `sending` still open, and report that to the owner as a reset.
      socket.resetAndDestroy();
      return false;
    }
    if (backlog.length === 0 && this.writes < MAX_DIRECT_WRITES) this.send(detached(bytes));
    else backlog.append(bytes);
    this.wantsDrain ||= this.unsent >= PAUSE_AT_BYTES;
    return !this.wantsDrain;
  }

  end(): void {
    if (!this.writable) return;
    this.sending = 'flushing';
    if (this.writes === 0) this.shutDown();
  }

  /** Resets once the peer has had what was written. True if that is not yet, so that the socket stays open. */
  resetInOrder(): boolean {
    if (!this.aborted) {
      this.aborted = true;
      if (this.sends) this.awaitDelivery();
      else this.reset();
    }
    return !this.cut;
  }

  /** Resets now, also if a reset in order is waiting. */
  reset(): void {
    if (this.cut) return;
    this.aborted = this.cut = true;
    this.cancelDeadline();
    // A peer may write an error message and then reset. What the kernel takes at once still goes first.
    if (!this.socket.destroyed) this.sendBatch();
    // libuv refuses to reset a socket in mid-shutdown, and Node then leaks it; in that state `shutDown` sends the
    // reset once the shutdown is complete.
    if (this.sending !== 'shutting-down') this.sendReset();
  }

  pause(): void {
    this.socket.pause();
    this.watch();
  }

  resume(): void {
    if (this.aborted || this.peerEnded) return;
    this.probe?.cancel();
    this.probe = undefined;
    this.renewDeadline();
    this.socket.resume();
  }

  /**
   * Polls for a reset while the socket is not being read, since only a read or a write reports one. An empty
   * write sends nothing, but fails if the peer has reset.
   */
  private watch(): void {
    if (this.socket.destroyed) return;
    this.probe ??= this.clock.after(PROBE_MS, () => {
      this.probe = undefined;
      this.watch();
      if (this.writes === 0) this.write(EMPTY);
    });
  }

  private get sends(): boolean {
    return !this.cut && !this.peerGone && !this.socket.destroyed;
  }

  private get writable(): boolean {
    return this.sends && !this.aborted && this.sending === 'open';
  }

  private get unsent(): number {
    return this.socket.writableLength + this.backlog.length;
  }

  private send(bytes: Uint8Array): void {
    const { socket } = this;
    const { length } = bytes;
    this.writes++;
    socket.write(bytes, (error) => {
      if (!error && this.sends) this.onWritten(length);
      if (--this.writes === 0 && !error && this.sends) this.onFlushed();
    });
  }

  private onWritten(length: number): void {
    if (length === 0) return;
    const now = performance.now();
    const at = Math.max(this.deliveredAt, now) + length / DELIVERY.bytesPerMs;
    this.deliveredAt = Math.min(at, now + DELIVERY.longestMs);
    if (this.aborted) this.renewDeadline();
    else this.events.flushed?.(length);
  }

  private awaitDelivery(): void {
    const wait = this.writes > 0 ? RESET_PATIENCE_MS : this.untilDelivered;
    if (wait > 0) this.giveUpAfter(wait);
    else this.reset();
  }

  private get untilDelivered(): number {
    const flowingMs = this.deliveredAt - performance.now();
    const fits = this.local && flowingMs * DELIVERY.bytesPerMs <= LOCAL_DELIVERY.bytes;
    return Math.min(flowingMs + DELIVERY.tripMs, fits ? LOCAL_DELIVERY.tripMs : Infinity);
  }

  private onPeerGone(): void {
    if (!this.sends) return;
    this.peerGone = true;
    this.backlog.take(Infinity, () => undefined);
    this.giveUpAfter(this.peerEnded || this.aborted ? 0 : RESET_PATIENCE_MS);
  }

  private giveUpAfter(milliseconds: number): void {
    this.cancelDeadline();
    this.deadline = { alarm: this.clock.after(milliseconds, () => this.fail()), milliseconds };
  }

  private renewDeadline(): void {
    if (this.deadline) this.giveUpAfter(this.deadline.milliseconds);
  }

  private cancelDeadline(): void {
    this.deadline?.alarm.cancel();
    this.deadline = undefined;
  }

  private sendBatch(): void {
    this.socket.cork();
    this.backlog.take(BATCH_BYTES, (bytes) => this.send(bytes));
    this.socket.uncork();
  }

  private onFlushed(): void {
    if (this.backlog.length > 0) this.sendBatch();
    else if (this.aborted) this.awaitDelivery();
    else if (this.sending === 'flushing') this.shutDown();
    else if (this.wantsDrain) {
      this.wantsDrain = false;
      this.events.drain();
    }
  }

  private shutDown(): void {
    this.sending = 'shutting-down';
    this.socket.end(() => {
      this.sending = 'ended';
      if (this.cut) this.sendReset();
    });
  }

  private sendReset(): void {
    if (!this.socket.destroyed) this.socket.resetAndDestroy();
  }

  private onEnd(): void {
    if (this.aborted) return;
    if (this.peerGone || endHidesReset(this.socket)) {
      this.fail();
      return;
    }
    this.peerEnded = true;
    this.watch();
    this.events.ended();
  }

  private fail(): void {
    const { aborted } = this;
    this.reset();
    if (!aborted) this.events.reset();
  }
}
