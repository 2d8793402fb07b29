/**
 * One end of a UDP association. A datagram enters the tunnel's byte stream whole. One that has waited `STALE_MS`
 * is dropped, since applications that use UDP prefer loss to delay.
 */
import { demand } from '../wire/errors.js';
import type { Association, AssociationEvents, Destination, Failure } from './dialer.js';
import { Flow, misplaced, type FlowTunnel } from './flow.js';
import { encodeFrame, fitsFrame, type Frame } from './frames.js';
import { KIB, MAX_DATAGRAM_BYTES } from './limits.js';
import { Fifo, type ByteQueue } from './queues.js';

const STALE_MS = 150;
const MAX_QUEUED_BYTES = 256 * KIB;
const MAX_QUEUED_DATAGRAMS = 1024;

export class AssociationFlow extends Flow implements Association {
  readonly kind = 'association';
  private readonly queue = new Fifo<{ frame: Uint8Array; queuedAt: number }>();
  private queued = 0;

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
    while (this.queued + frame.length > MAX_QUEUED_BYTES || this.queue.length >= MAX_QUEUED_DATAGRAMS) {
      this.shift();
    }
    if (frame.length <= this.tunnel.pools.queue.free) {
      this.queue.push({ frame, queuedAt: this.tunnel.clock.now() });
      this.count(frame.length);
    }
    this.tunnel.active();
    this.tunnel.changed(this);
  }

  close(): void {
    this.leave();
  }

  private count(bytes: number): void {
    this.queued += bytes;
    this.tunnel.pools.queue.charge(bytes);
  }

  private shift(): Uint8Array | undefined {
    const frame = this.queue.shift()?.frame;
    this.count(-(frame?.length ?? 0));
    return frame;
  }

  private dropStale(): void {
    const staleBefore = this.tunnel.clock.now() - STALE_MS;
    if (this.tunnel.agesFrom >= staleBefore) return;
    while ((this.queue.at(0)?.queuedAt ?? Infinity) < staleBefore) this.shift();
  }

  protected override bodyWanted(): number {
    return this.queued;
  }

  protected override nextBody(_limit: number, output: ByteQueue): void {
    this.dropStale();
    const frame = this.shift();
    if (frame) output.push(frame);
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

  protected override release(): void {
    while (this.queue.length > 0) this.shift();
  }
}
