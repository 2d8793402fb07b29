/**
 * The round thread's end of the tunnel. It sends a tunnel's token and bytes only in an epoch of that tunnel's
 * generation, and it resumes, rewinds and restarts without waiting for the application thread (R9).
 */
import { KIB } from '../../protocol/flows/limits.js';
import { upstreamCodec } from '../../protocol/flows/packets.js';
import type { Uplink } from '../../protocol/flows/ports.js';
import { Writer } from '../../protocol/wire/codec.js';
import type { Round } from '../../protocol/wire/indices.js';
import { OutboxMemory, Word, type Description } from '../shared/outbox-memory.js';
import { Sender } from './sender.js';

export { createOutboxMemory } from '../shared/outbox-memory.js';

const SCRATCH_BYTES = 64 * KIB;

export class Outbox implements Uplink {
  private readonly memory: OutboxMemory;
  /** Where the work of a slot goes when the slot is somebody else's, or is not full (R10). */
  private readonly scratch = new Uint8Array(SCRATCH_BYTES);
  private generation: number | undefined;
  private latest: Description | undefined;
  private sender: Sender | undefined;
  private retired = false;
  /** Whether the relay may know this epoch's pseudonym as the tunnel's. If not, nothing makes it speak up. */
  private spoken = false;

  constructor(memory: SharedArrayBuffer) {
    this.memory = new OutboxMemory(memory);
  }

  get hasSpoken(): boolean {
    return this.spoken;
  }

  /** Rises with any application traffic in either direction. */
  activity(): number {
    return this.memory.load(Word.ACTIVITY);
  }

  beginEpoch(generation: number): void {
    this.generation = generation;
    this.spoken = false;
    if (!this.sender) return;
    this.sender.announce = false;
    this.sender.rewind(this.sender.exposed);
    this.retireIfIdle(this.sender);
  }

  backlog(round: Round): number {
    return this.current(round)?.backlog ?? 0;
  }

  /** Writes nothing to `slot` beyond the packet, and nothing at all unless it is `mine`. */
  fill(slot: Uint8Array, round: Round, mine: boolean): number {
    const sender = this.current(round);
    const target = mine ? slot : this.scratch.subarray(0, slot.length);
    const packet = sender?.plan(target.length);
    let length = 0;
    if (sender && packet) {
      const writer = new Writer(target);
      upstreamCodec.write(writer, packet.header);
      length = writer.offset + packet.count;
      const { base } = sender.description;
      this.copy(base + sender.next, target.subarray(writer.offset, length));
      if (mine) {
        sender.sent(packet.header, packet.count);
        this.spoken = true;
        this.memory.store(Word.TAKEN, base + sender.furthest);
      }
    }
    this.copy(0, this.scratch.subarray(0, slot.length - length));
    return mine ? length : 0;
  }

  private copy(position: number, target: Uint8Array): void {
    const first = this.memory.span(position, target.length);
    target.set(first);
    target.set(this.memory.span(0, target.length - first.length), first.length);
  }

  /** The tunnel that may send in this round, brought up to date. */
  private current(round: Round): Sender | undefined {
    const snapshot = this.memory.snapshot(this.latest);
    if (!snapshot) return undefined;
    const { description, head, waiting } = snapshot;
    this.latest = description;
    let { sender } = this;
    if (sender && this.outlives(sender, description, round) && head === description.base && waiting === 0) {
      sender.head = head - sender.description.base;
    } else {
      if (sender?.description !== description) sender = this.adopt(description);
      sender.head = head - description.base;
      sender.waiting = waiting;
    }
    while (sender.takesOrders) {
      const order = this.memory.shiftOrder();
      if (!order) break;
      sender.hold(order);
    }
    sender.advance(round, this.spoken);
    this.memory.store(Word.FREED, sender.description.base + sender.acknowledged);
    this.retireIfIdle(sender);
    const carried = this.generation !== undefined && sender.description.generation === this.generation;
    return carried && !this.retired ? sender : undefined;
  }

  /** A broken tunnel goes on until its restart is due, so that the moment of noticing does not show (R10). */
  private outlives(sender: Sender, successor: Description, round: Round): boolean {
    const { serial, restartRound } = successor;
    return serial === sender.description.serial + 1 && restartRound !== undefined && round < restartRound;
  }

  private adopt(description: Description): Sender {
    const sender = new Sender(description);
    this.spoken &&= description.restartRound !== undefined;
    // The relay frees the broken tunnel when its pseudonym introduces another.
    sender.announce = this.spoken;
    this.retired = false;
    this.memory.store(Word.TAKEN, description.base);
    return (this.sender = sender);
  }

  /** Tried until the introduction leaves: the old epoch's last records may yet close the last flow. */
  private retireIfIdle(sender: Sender): void {
    if (this.retired || this.spoken || !sender.exposed) return;
    this.retired = this.memory.move(sender.description.serial, 'idle', 'retired');
  }
}
