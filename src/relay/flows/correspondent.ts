/**
 * One pseudonym in one epoch: the tunnel that it has introduced, and the packets that the relay owes it.
 * After every damaged slot the relay asks for a rewind, on which the client sends again all that is
 * unacknowledged. It does not wait to see a gap, since none would show if the lost slot was the last of a
 * burst.
 */
import { DOWNSTREAM_HEADER_BYTES, downstreamCodec, upstreamCodec } from '../../protocol/flows/packets.js';
import type { Upstream } from '../../protocol/flows/packets.js';
import type { Outgoing } from '../../protocol/flows/ports.js';
import { decode, encode } from '../../protocol/wire/codec.js';
import { ProtocolError } from '../../protocol/wire/errors.js';
import type { Pseudonym } from '../../protocol/wire/indices.js';
import type { Registry } from './registry.js';
import type { Holder, RelayTunnel } from './tunnel.js';

/** A bare acknowledgement waits so many pulls, or so long, for a packet that it can ride on. */
const ACKNOWLEDGE_AFTER_PULLS = 8;
const ACKNOWLEDGE_AFTER_MS = 40;
/**
 * A client notices that a packet is missing only from the number of the next. So the last packet of a burst
 * is followed by a few empty ones, at growing intervals.
 */
const FIRST_REMINDER_MS = 1000;
const REMINDER_BACKOFF = 4;
const LAST_REMINDER_MS = 64_000;

export class Correspondent implements Holder {
  tunnel: RelayTunnel | undefined;
  /**
   * A rewind stays `sent` until the client answers it by introducing its tunnel again. Packets that were
   * already on their way show the same gap, and must not each cause another.
   */
  private rewind: 'none' | 'owed' | 'sent' = 'none';
  private refusal: { readonly tag: number; owed: boolean } | undefined;
  private acknowledgement: { readonly by: number; pulls: number } | undefined;
  private reminder: { readonly at: number; readonly intervalMs: number } | undefined;

  constructor(
    private readonly pseudonym: Pseudonym,
    readonly epoch: number,
    private readonly registry: Registry,
    readonly changed: () => void,
  ) {}

  get urgent(): boolean {
    return this.rewind === 'owed' || (this.refusal?.owed ?? false) || (this.tunnel?.waiting ?? 0) > 0;
  }

  /** Whether something will have to go, now or later. */
  get pending(): boolean {
    return this.urgent || this.acknowledgement !== undefined || this.reminder !== undefined;
  }

  /** The size of the packet that would carry everything. */
  get wanted(): number {
    return DOWNSTREAM_HEADER_BYTES + (this.tunnel?.waiting ?? 0);
  }

  /** Must be called exactly once a pull, since it counts the pulls that an acknowledgement has waited. */
  isDue(now: number): boolean {
    const owed = this.acknowledgement;
    if (this.urgent || now >= (this.reminder?.at ?? Infinity)) return true;
    if (!owed) return false;
    return ++owed.pulls >= ACKNOWLEDGE_AFTER_PULLS || now >= owed.by || (this.tunnel?.owesMuch ?? false);
  }

  receive(bytes: Uint8Array): void {
    try {
      this.handle(decode(upstreamCodec, bytes));
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.tunnel?.expel();
    }
    this.changed();
  }

  damaged(): void {
    this.rewind = 'owed';
    this.changed();
  }

  refuse(tag: number): void {
    this.refusal = { tag, owed: true };
  }

  lost(): void {
    this.tunnel = this.acknowledgement = undefined;
    this.changed();
  }

  /** The next packet, of at most `room` bytes, which must hold a header. */
  pull(room: number, now: number): Outgoing | undefined {
    const { urgent, pseudonym } = this;
    const reminding = !urgent && !this.acknowledgement;
    const intervalMs = reminding ? (this.reminder?.intervalMs ?? 0) * REMINDER_BACKOFF : FIRST_REMINDER_MS;
    const packet = this.nextPacket(room, reminding);
    this.reminder =
      packet && intervalMs <= LAST_REMINDER_MS ? { at: now + intervalMs, intervalMs } : undefined;
    this.changed();
    return packet && { pseudonym, packet, data: urgent };
  }

  private nextPacket(room: number, reminding: boolean): Uint8Array | undefined {
    const { refusal, tunnel } = this;
    if (refusal && (refusal.owed || (reminding && !tunnel))) {
      refusal.owed = false;
      return encode(downstreamCodec, { type: 'refusal', tag: refusal.tag });
    }
    const rewind = this.rewind === 'owed' || (reminding && this.rewind === 'sent');
    if (rewind) this.rewind = 'sent';
    this.acknowledgement = undefined;
    if (tunnel) return tunnel.pull(room, rewind);
    return rewind ? encode(downstreamCodec, { type: 'rewind' }) : undefined;
  }

  private handle(packet: Upstream): void {
    const { tag, secret, offset } = packet;
    if (secret) {
      const tunnel = this.registry.introduce(this, tag, secret, offset);
      if (!tunnel) {
        this.refuse(tag);
        return;
      }
      if (this.tunnel && this.tunnel !== tunnel) this.registry.free(this.tunnel);
      this.tunnel = tunnel;
      this.refusal = undefined;
      // With an introduction the client starts again from the last acknowledged byte, so no rewind is needed
      // any more.
      this.rewind = 'none';
    }
    if (this.tunnel?.tag === tag) {
      this.acknowledgement ??= { by: this.registry.clock.now() + ACKNOWLEDGE_AFTER_MS, pulls: 0 };
      if (this.tunnel.receive(packet)) return;
    } else if (this.refusal?.tag === tag) return;
    if (this.rewind === 'none') this.rewind = 'owed';
  }
}
