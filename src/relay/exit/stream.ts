/**
 * One TCP connection from the exit. It has no idle timeout, reads only as far ahead as `ReadAhead` allows, and
 * raises no event once it is over.
 */
import { connect, type OnReadOpts, type Socket } from 'node:net';
import type { Destination, Stream, StreamEvents } from '../../protocol/flows/dialer.js';
import { copy } from '../../protocol/wire/bytes.js';
import { SocketFlow } from '../../transport/socket-flow.js';
import { Dial } from './dial.js';
import type { Outlet, OutletFlow } from './outlet.js';
import { LARGE_READ_BYTES, ReadAhead } from './read-ahead.js';

/** Keeps a quiet flow's place in the NAT in front of the relay, and finds a destination that has vanished. */
const KEEP_ALIVE_MS = 120_000;
/**
 * How long unsent bytes may wait after both sides have ended. By then the flow has no owner to reset it, so a
 * destination that stops reading would otherwise hold the socket for ever.
 */
const LINGER_MS = 600_000;

/** Every socket reads into this, and copies out before the next read. A paused socket thus holds nothing. */
const readBuffer = new Uint8Array(LARGE_READ_BYTES);

export class ExitStream implements Stream, OutletFlow {
  /** Undefined once the stream is over. */
  private events: StreamEvents | undefined;
  private readonly readAhead: ReadAhead;
  private dial: Dial | undefined;
  private flow: SocketFlow | undefined;
  private linger: NodeJS.Timeout | undefined;
  private readonly open = new Set(['sending', 'receiving']);
  private paused = false;

  constructor(
    private readonly outlet: Outlet,
    to: Destination,
    events: StreamEvents,
  ) {
    this.events = events;
    this.readAhead = new ReadAhead(outlet.pool);
    if (!outlet.enter(this)) {
      this.evict();
      return;
    }
    const onread: OnReadOpts = {
      buffer: () => readBuffer.subarray(0, this.readAhead.nextRead()),
      callback: (length) => this.onRead(length),
    };
    this.dial = new Dial({
      answers: outlet.lookUp(to.host),
      deadlineMs: outlet.connectMs,
      permits: (address, local) => outlet.permits(address, to.port, local),
      room: (sockets) => outlet.resize(this, sockets),
      errored: (code) => outlet.failed(code),
      open: (address) =>
        connect({
          host: address.toString(),
          port: to.port,
          allowHalfOpen: true,
          noDelay: true,
          keepAlive: true,
          keepAliveInitialDelay: KEEP_ALIVE_MS,
          onread,
        }),
      connected: (socket) => this.onConnected(socket),
      failed: (failure) => {
        this.release();
        this.finish()?.failed(failure);
      },
    });
  }

  write(bytes: Uint8Array): boolean {
    this.outlet.hold(this, bytes.length);
    return this.flow?.write(bytes) ?? false;
  }

  end(): void {
    this.flow?.end();
    this.directionEnded('sending');
  }

  reset(): void {
    this.finish();
    // A socket that still delivers keeps its place in the exit until it closes.
    if (!this.flow?.resetInOrder()) this.release();
  }

  consumed(count: number): void {
    this.readAhead.consumed(count);
    if (!this.paused || !this.readAhead.mayRead) return;
    this.paused = false;
    this.flow?.resume();
  }

  evict(): void {
    this.release();
    queueMicrotask(() => (this.flow ? this.finish()?.reset() : this.finish()?.failed('not-ready')));
  }

  private onConnected(socket: Socket): void {
    this.dial = undefined;
    this.flow = new SocketFlow(socket, {
      ended: () => {
        const { events } = this;
        this.directionEnded('receiving');
        events?.ended();
      },
      reset: () => this.finish()?.reset(),
      drain: () => this.events?.drain(),
      flushed: (count) => this.outlet.hold(this, -count),
      closed: () => this.release(),
    });
    this.events?.opened();
  }

  private onRead(length: number): boolean {
    if (!this.events) return false;
    this.readAhead.delivered(length);
    this.events.data(copy(readBuffer.subarray(0, length)));
    this.paused = !this.readAhead.mayRead;
    if (this.paused) this.flow?.pause();
    return !this.paused;
  }

  private directionEnded(direction: 'sending' | 'receiving'): void {
    if (!this.events || !this.open.delete(direction) || this.open.size > 0) return;
    this.finish();
    this.linger = setTimeout(() => this.release(), LINGER_MS).unref();
  }

  /** Returns the listener for one last event, unless the stream was already over. */
  private finish(): StreamEvents | undefined {
    const { events } = this;
    this.events = undefined;
    return events;
  }

  private release(): void {
    clearTimeout(this.linger);
    this.dial?.cancel();
    this.flow?.reset();
    this.outlet.leave(this);
  }
}
