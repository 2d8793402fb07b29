/**
 * One end of a UDP association. A datagram enters the tunnel's byte stream whole. One that has waited `STALE_MS`
 * is dropped, since applications that use UDP prefer loss to delay.
 */
import { demand } from '../wire/errors.js';
import type { Association, AssociationEvents, Destination, Failure } from './dialer.js';
import { Flow, misplaced, type FlowTunnel } from './flow.js';
import { encodeFrame, fitsFrame, type Frame } from './frames.js';
import { KIB, MAX_DATAGRAM_BYTES } from './limits.js';
import { ByteQueue, Fifo } from './queues.js';

const STALE_MS = 150;
const MAX_QUEUED_BYTES = 256 * KIB;
const MAX_QUEUED_DATAGRAMS = 1024;
/** What the pool is charged for a datagram besides its bytes, so that it also bounds the count over all associations. */
const DATAGRAM_COST = 256;

export class AssociationFlow extends Flow implements Association {
  readonly kind = 'association';
  private readonly queue = new Fifo<{ length: number; queuedAt: number }>();
  /** The frames of those datagrams, end to end. */
  private readonly frames = new ByteQueue();

  constructor(
    id: number,
    tunnel: FlowTunnel,
    private readonly events: AssociationEvents,
  ) {
    super(id, tunnel);
  }

  request(): void {
    this.ask({ type: 'associate', flow: this.id });
  }

  accept(): void {
    this.agree(0);
  }

  send(peer: Destination, bytes: Uint8Array): void {
    if (this.phase !== 'open' || bytes.length > MAX_DATAGRAM_BYTES || !fitsFrame(peer)) return;
    const frame = encodeFrame({ type: 'datagram', flow: this.id, peer, bytes });
    this.dropStale();
    while (
      this.frames.length + frame.length > MAX_QUEUED_BYTES ||
      this.queue.length >= MAX_QUEUED_DATAGRAMS
    ) {
      this.shift();
    }
    if (frame.length + DATAGRAM_COST <= this.tunnel.pools.queue.free) {
      this.queue.push({ length: frame.length, queuedAt: this.tunnel.clock.now() });
      this.frames.append(frame);
      this.queued(frame.length + DATAGRAM_COST);
    }
    this.tunnel.active();
    this.tunnel.changed(this);
  }

  close(): void {
    this.leave();
  }

  /** Moves the oldest datagram to `output`, or drops it. */
  private shift(output?: ByteQueue): void {
    const oldest = this.queue.shift();
    if (!oldest) return;
    this.frames.take(oldest.length, (bytes) => output?.push(bytes));
    this.queued(-oldest.length - DATAGRAM_COST);
  }

  private dropStale(): void {
    const staleBefore = this.tunnel.clock.now() - STALE_MS;
    if (this.tunnel.agesFrom >= staleBefore) return;
    while ((this.queue.at(0)?.queuedAt ?? Infinity) < staleBefore) this.shift();
  }

  protected override bodyWanted(): number {
    return this.frames.length;
  }

  protected override nextBody(_limit: number, output: ByteQueue): void {
    this.dropStale();
    this.shift(output);
  }

  protected override handleBody(frame: Frame): void {
    if (frame.type !== 'datagram') throw misplaced(frame);
    demand(frame.bytes.length <= MAX_DATAGRAM_BYTES, 'oversized', 'a datagram is too long');
    this.events.datagram(frame.peer, frame.bytes);
  }

  protected override opened(): void {
    this.events.opened();
  }

  protected override failed(failure: Failure): void {
    this.events.failed(failure);
  }

  protected override broken(): void {
    this.events.closed();
  }

  protected override dropQueue(): void {
    while (this.queue.length > 0) this.shift();
  }
}
