/**
 * What passes between the round thread and the application thread, besides the outbox. The round thread posts
 * messages and reads shared words; it never waits for the other (R9).
 */
import type { Point } from '../../protocol/crypto/curve.js';
import type { Secret } from '../../protocol/crypto/secrets.js';
import type { RoundBody } from '../../protocol/dcnet/round.js';
import { ACCUSATION_BYTES } from '../../protocol/dcnet/slot.js';
import type { Cell, Pseudonym, Round } from '../../protocol/wire/indices.js';

/** A lineage ends after this long without application traffic. Cover requests wait as long, so they never join one. */
export const LINEAGE_IDLE_MS = 15 * 60_000;

export interface OwnerKeys {
  /** Tells this epoch's accusations from those of earlier ones. */
  readonly serial: number;
  readonly epochId: Uint8Array;
  readonly cellSize: number;
  readonly idlePaceMs: number;
  readonly base: Point;
  readonly pseudonym: Pseudonym;
  readonly pseudonymSecret: Secret;
  readonly recordSecret: Secret;
}

/** An own slot as it went out, before pads and masks. */
export interface SentSlot {
  readonly firstCell: Cell;
  readonly wire: Uint8Array;
}

export type ToApplication =
  | { readonly type: 'epoch'; readonly keys: OwnerKeys | undefined }
  /** Flows of any other generation are reset. With none, requests are refused. */
  | { readonly type: 'gate'; readonly generation: number | undefined }
  | {
      readonly type: 'round';
      readonly round: Round;
      readonly record: Uint8Array | undefined;
      readonly sent: readonly SentSlot[];
    }
  | { readonly type: 'destinations'; readonly destinations: RoundBody['destinations'] };

const MESSAGE_COST = 512;
/** More than the relay may send under the tunnel's credit. Beyond it records are dropped, and flows reset. */
const MAX_UNREAD = 96 * 1024 * 1024;

export function weightOf(message: Extract<ToApplication, { type: 'round' | 'destinations' }>): number {
  if (message.type === 'destinations') return MESSAGE_COST * (1 + message.destinations.length);
  const { record, sent } = message;
  return sent.reduce((total, { wire }) => total + wire.length, MESSAGE_COST + (record?.length ?? 0));
}

const [UNREAD, FULL, SERIAL, ROUNDS] = [0, 1, 2, 3];

export const createMailboxMemory = (): SharedArrayBuffer => new SharedArrayBuffer(24 + ACCUSATION_BYTES);

export class Mailbox {
  private readonly words: Int32Array;
  private readonly due: Float64Array;
  private readonly accusation: Uint8Array;

  constructor(memory: SharedArrayBuffer) {
    this.words = new Int32Array(memory, 0, 4);
    this.due = new Float64Array(memory, 16, 1);
    this.accusation = new Uint8Array(memory, 24, ACCUSATION_BYTES);
  }

  /** Changes with every round that is answered. */
  get rounds(): number {
    return Atomics.load(this.words, ROUNDS);
  }

  countRound(): void {
    Atomics.add(this.words, ROUNDS, 1);
  }

  /** Whether a message of this weight may still be posted. */
  reserve(weight: number): boolean {
    if (Atomics.load(this.words, UNREAD) + weight > MAX_UNREAD) return false;
    Atomics.add(this.words, UNREAD, weight);
    return true;
  }

  release(weight: number): void {
    Atomics.sub(this.words, UNREAD, weight);
  }

  /** One accusation waits at a time: one is all that blame needs. */
  get hasRoom(): boolean {
    return Atomics.load(this.words, FULL) === 0;
  }

  leaveAccusation(serial: number, due: Round, accusation: Uint8Array): void {
    this.words[SERIAL] = serial;
    this.due[0] = due;
    this.accusation.set(accusation);
    Atomics.store(this.words, FULL, 1);
  }

  accusationDue(serial: number, round: Round): boolean {
    if (this.hasRoom) return false;
    if (this.words[SERIAL] === serial) return round >= (this.due[0] ?? 0);
    Atomics.store(this.words, FULL, 0);
    return false;
  }

  takeAccusation(into: Uint8Array): number {
    into.set(this.accusation);
    Atomics.store(this.words, FULL, 0);
    return ACCUSATION_BYTES;
  }
}
