/**
 * A connected TCP socket that behaves like a flow's `Stream`, for the proxy port and the exit alike. Each
 * direction ends on its own, and an abort stays an abort both ways: it is never sent, or reported, as a clean
 * end.
 *
 * No event is raised from inside a call, and only `closed` follows a reset. The owner reads from the socket
 * itself.
 */
import { readSync } from 'node:fs';
import type { Socket } from 'node:net';
import { ByteQueue, detached } from '../protocol/flows/queues.js';
import { EMPTY } from '../protocol/wire/bytes.js';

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
  private aborted = false;
  private probe: NodeJS.Timeout | undefined;

  /** `socket` must allow half-open connections. */
  constructor(
    private readonly socket: Socket,
    private readonly events: SocketFlowEvents,
  ) {
    socket.on('end', () => this.onEnd());
    socket.on('error', () => this.fail());
    socket.on('close', () => {
      clearInterval(this.probe);
      if (!this.peerEnded || this.sending === 'open') this.fail();
      events.closed();
    });
  }

  /** False asks for a pause until `drain`. */
  write(bytes: Uint8Array): boolean {
    const { socket, backlog } = this;
    if (this.aborted || this.sending !== 'open' || socket.destroyed) return false;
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
    if (this.aborted || this.sending !== 'open' || this.socket.destroyed) return;
    this.sending = 'flushing';
    if (this.writes === 0) this.shutDown();
  }

  reset(): void {
    if (this.aborted) return;
    this.aborted = true;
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
    clearInterval(this.probe);
    this.probe = undefined;
    this.socket.resume();
  }

  /**
   * Polls for a reset while the socket is not being read, since only a read or a write reports one. An empty
   * write sends nothing, but fails if the peer has reset.
   */
  private watch(): void {
    if (this.socket.destroyed) return;
    this.probe ??= setInterval(() => {
      if (this.writes === 0) this.write(EMPTY);
    }, PROBE_MS).unref();
  }

  private get unsent(): number {
    return this.socket.writableLength + this.backlog.length;
  }

  private send(bytes: Uint8Array): void {
    const { socket } = this;
    const { length } = bytes;
    this.writes++;
    socket.write(bytes, (error) => {
      if (!error && !socket.destroyed && !this.aborted) this.events.flushed?.(length);
      if (--this.writes === 0 && !error && !socket.destroyed && !this.aborted) this.onFlushed();
    });
  }

  private sendBatch(): void {
    this.socket.cork();
    this.backlog.take(BATCH_BYTES, (bytes) => this.send(bytes));
    this.socket.uncork();
  }

  private onFlushed(): void {
    if (this.backlog.length > 0) this.sendBatch();
    else if (this.sending === 'flushing') this.shutDown();
    else if (this.wantsDrain && !this.aborted) {
      this.wantsDrain = false;
      this.events.drain();
    }
  }

  private shutDown(): void {
    this.sending = 'shutting-down';
    this.socket.end(() => {
      this.sending = 'ended';
      if (this.aborted) this.sendReset();
    });
  }

  private sendReset(): void {
    if (!this.socket.destroyed) this.socket.resetAndDestroy();
  }

  private onEnd(): void {
    if (this.aborted) return;
    if (endHidesReset(this.socket)) {
      this.fail();
      return;
    }
    this.peerEnded = true;
    this.watch();
    this.events.ended();
  }

  private fail(): void {
    if (this.aborted) return;
    this.reset();
    this.events.reset();
  }
}

const scratch = new Uint8Array(1);

/**
 * On Unix, when the last bytes and a reset arrive together, libuv reads the bytes, takes the hang-up for an
 * end of file and never sees the error. One more read tells the two apart. Windows has no descriptor here,
 * and no such shortcut.
 */
function endHidesReset(socket: Socket): boolean {
  const descriptor = (socket as { _handle?: { fd?: number } | null })._handle?.fd ?? -1;
  if (descriptor < 0) return false;
  try {
    return readSync(descriptor, scratch, 0, 1, null) !== 0;
  } catch {
    return true;
  }
}
