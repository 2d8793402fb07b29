/**
 * The round thread's end of the tunnel. It sees the outbox as it was at the cut-off of the round that it is answering
 * (R19), and sends a tunnel's token and bytes only in an epoch of that tunnel's generation. It resumes, rewinds and
 * restarts without waiting for the application thread, whatever state that is in (R9).
 */
import { TIME_GRAIN_MS } from '../../protocol/dcnet/times.js';
import { KIB } from '../../protocol/flows/limits.js';
import { upstreamCodec } from '../../protocol/flows/packets.js';
import { Writer } from '../../protocol/wire/codec.js';
import {
  OutboxMemory,
  type Description,
  type Progress,
  type Snapshot,
  type OutboxRegion,
} from '../shared/outbox-memory.js';
import { Sender } from './sender.js';

/** Where the work of a slot goes when the slot is somebody else's, or is not full (R10). Nothing reads it. */
const scratch = new Uint8Array(64 * KIB);

export class Outbox {
  private readonly memory: OutboxMemory;
  private generation: number | undefined;
  private snapshot: Snapshot | undefined;
  private sender: Sender | undefined;
  private ordersRead = 0;
  private granted = 0;
  /** Whether the relay may know this epoch's pseudonym as the tunnel's. If not, no record makes it speak up. */
  private spoken = false;

  constructor(memory: OutboxRegion) {
    this.memory = new OutboxMemory(memory);
  }

  get hasSpoken(): boolean {
    return this.spoken;
  }

  get activity(): number {
    return this.snapshot?.activity ?? 0;
  }

  get holding(): boolean {
    return this.snapshot?.holding ?? false;
  }

  get renewals(): number {
    return this.snapshot?.renewals ?? 0;
  }

  /** Whether the application thread has caught up with this generation. */
  get isCurrent(): boolean {
    return this.snapshot?.description.generation === this.generation;
  }

  /** Whether the relay may have seen the tunnel's token. */
  get exposed(): boolean {
    return this.sender?.exposed ?? false;
  }

  get progress(): Progress {
    const { sender, ordersRead, granted } = this;
    const base = sender?.description.base ?? 0;
    return {
      taken: base + (sender?.furthest ?? 0),
      freed: base + (sender?.acknowledged ?? 0),
      ordersRead,
      granted,
    };
  }

  /** The bytes that want a slot, packet headers included; 0 if there are none. */
  get backlog(): number {
    return this.current?.backlog ?? 0;
  }

  /** Brings everything up to this cut-off. All other calls answer for it, until the next. */
  moveTo(cutoff: number): void {
    const snapshot = (this.snapshot = this.memory.snapshotAt(cutoff, this.snapshot));
    if (!snapshot) return;
    const { description, head, waiting, orders } = snapshot;
    let { sender } = this;
    if (sender && this.outlives(sender, description, cutoff) && head === description.base && waiting === 0) {
      sender.head = head - sender.description.base;
    } else {
      if (sender?.description !== description) sender = this.adopt(description);
      sender.head = head - description.base;
      sender.waiting = waiting;
    }
    while (sender.takesOrders && this.ordersRead < orders)
      sender.hold(this.memory.readOrder(this.ordersRead++));
    sender.advance(cutoff - TIME_GRAIN_MS, this.spoken);
  }

  /** Slots belong to a new pseudonym from now on. Open flows resume if the generation is unchanged. */
  beginEpoch(generation: number): void {
    this.generation = generation;
    this.spoken = false;
    if (!this.sender) return;
    this.sender.announce = false;
    this.sender.rewind(this.sender.exposed);
  }

  /** Some rounds could not be decoded, so all that is not acknowledged goes again. */
  rewind(): void {
    this.sender?.rewind(this.spoken);
  }

  /**
   * Writes a packet to the start of `slot` and returns its length, 0 if there is nothing to send. With `mine` false
   * it does the same work, writes nothing to `slot`, takes nothing and returns 0.
   */
  fill(slot: Uint8Array, mine: boolean): number {
    const sender = this.current;
    const target = mine ? slot : scratch;
    const packet = sender?.plan(slot.length);
    this.granted += slot.length * Number(mine);
    let length = 0;
    if (sender && packet) {
      const writer = new Writer(target);
      upstreamCodec.write(writer, packet.header);
      length = writer.offset + packet.count;
      this.copy(sender.description.base + sender.next, target, writer.offset, packet.count);
      if (mine) {
        sender.sent(packet.header, packet.count);
        this.spoken = true;
      }
    }
    this.copy(0, scratch, 0, slot.length - length);
    return mine ? length : 0;
  }

  /**
   * The tunnel that may send. One that was used in an earlier epoch and has nothing to resume stays silent, since its
   * token would link the two pseudonyms for nothing.
   */
  private get current(): Sender | undefined {
    const { sender, generation } = this;
    if (generation === undefined || sender?.description.generation !== generation) return undefined;
    return sender.exposed && !this.spoken && !this.snapshot?.busy ? undefined : sender;
  }

  private copy(position: number, target: Uint8Array, start: number, length: number): void {
    const first = this.memory.span(position, length);
    target.set(first, start);
    if (first.length < length) target.set(this.memory.span(0, length - first.length), start + first.length);
  }

  /** A broken tunnel goes on until its restart is due, so that slots do not show how soon the fault was noticed. */
  private outlives(sender: Sender, successor: Description, cutoff: number): boolean {
    const { serial, restartAt } = successor;
    return serial === sender.description.serial + 1 && (restartAt ?? -Infinity) >= cutoff - TIME_GRAIN_MS;
  }

  private adopt(description: Description): Sender {
    const sender = new Sender(description);
    this.spoken &&= description.restartAt !== undefined;
    // The relay frees the broken tunnel when its pseudonym introduces another.
    sender.announce = this.spoken;
    return (this.sender = sender);
  }
}
