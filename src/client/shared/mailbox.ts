/**
 * What passes between the round thread and the application thread, besides the outbox. The round thread posts
 * messages and reads shared words; it never waits for the other (R9). Every time here is on the `SlewedClock`.
 */
import type { Point } from '../../protocol/crypto/curve.js';
import type { Secret } from '../../protocol/crypto/secrets.js';
import type { RoundBody } from '../../protocol/dcnet/round.js';
import { ACCUSATION_BYTES } from '../../protocol/dcnet/slot.js';
import { TIME_GRAIN_MS } from '../../protocol/dcnet/times.js';
import type { Cell, Pseudonym, Round } from '../../protocol/wire/indices.js';
import type { Progress } from './outbox-memory.js';

/** A lineage ends this long after its applications last had traffic or a socket. */
export const LINEAGE_IDLE_MS = 15 * 60_000;

export interface OwnerKeys {
  readonly epochId: Uint8Array;
  readonly cellSize: number;
  readonly idlePaceMs: number;
  readonly base: Point;
  /** In the order of the ticket's keys. */
  readonly pseudonyms: readonly {
    readonly pseudonym: Pseudonym;
    readonly pseudonymSecret: Secret;
    readonly recordSecret: Secret;
  }[];
}

/** An own slot as it went out, before pads and masks. */
export interface SentSlot {
  readonly firstCell: Cell;
  readonly wire: Uint8Array;
}

/** The times of a round that has a record for this client. */
export interface RecordTimes {
  readonly cutoff: number;
  readonly release: number;
  /** From when slots show the client's own reactions to the record, and an accusation that its echo leads to. */
  readonly reactAt: number;
  readonly accuseAt: number;
}

/** With `markedNew`, the application thread forgets whatever the old history taught it (R13). */
export interface EpochNotification {
  readonly type: 'epoch';
  readonly keys: OwnerKeys | undefined;
  readonly markedNew: boolean;
}

/** Under which of the client's pseudonyms a persona got a record. */
export interface Ownership {
  readonly own: number;
  /** Counts the pseudonyms that the persona has taken. */
  readonly binding: number;
  /** How often it had started afresh when it took this one. */
  readonly renewals: number;
}

export type PersonaNotification =
  /** Flows of any other generation are reset. With none, requests are refused. */
  | { readonly type: 'gate'; readonly generation: number | undefined; readonly remembered: boolean }
  | {
      readonly type: 'record';
      readonly round: Round;
      readonly record: Uint8Array;
      readonly times: RecordTimes;
      readonly owner: Ownership;
      /** The slots since the last record, any of which this one may echo. */
      readonly sent: readonly SentSlot[];
      readonly progress: Progress;
      readonly accusationsTaken: number;
    }
  | { readonly type: 'destinations'; readonly destinations: RoundBody['destinations'] }
  /** The pseudonym sends nothing until then, so its queues should not age. An accusation that waits is void. */
  | { readonly type: 'quiet'; readonly until: number };

export type ToApplication =
  /** These are posted at once, and take effect at `due`: when the round thread got to them decides nothing (R19). */
  | (PersonaNotification & { readonly persona: number; readonly due: number })
  | (EpochNotification & { readonly due: number })
  /** The user's own commands, which need no waiting. */
  | { readonly type: 'renew'; readonly persona: number }
  | { readonly type: 'finish' };

/** For the objects around the bytes, so that the bound on weight also bounds how many of them wait. */
const MESSAGE_COST = 512;
const SLOT_COST = 256;
/**
 * More than may wait for its release, and than the relay may send under the tunnel's credit. Only a stalled thread
 * reaches it. Beyond it records are dropped, and flows reset.
 */
const MAX_UNREAD = 96 * 1024 * 1024;

export function weightOf(message: PersonaNotification): number {
  if (message.type === 'destinations') return MESSAGE_COST * (1 + message.destinations.length);
  if (message.type === 'quiet') return MESSAGE_COST;
  // The others say what may be carried, and are never dropped.
  if (message.type !== 'record') return 0;
  const { record, sent } = message;
  return sent.reduce((total, { wire }) => total + SLOT_COST + wire.length, MESSAGE_COST + record.length);
}

const [UNREAD, ACCUSATIONS, BINDING] = [0, 1, 2];
const [DUE, ECHO_ROUND] = [0, 1];
const [TIMING_AT, ACCUSATION_AT] = [16, 32];

export const createMailboxMemory = (): SharedArrayBuffer =>
  new SharedArrayBuffer(ACCUSATION_AT + ACCUSATION_BYTES);

/** Each persona has its own. */
export class Mailbox {
  private readonly words: Int32Array;
  private readonly timing: Float64Array;
  private readonly accusation: Uint8Array;

  constructor(memory: SharedArrayBuffer) {
    this.words = new Int32Array(memory, 0, 3);
    this.timing = new Float64Array(memory, TIMING_AT, 2);
    this.accusation = new Uint8Array(memory, ACCUSATION_AT, ACCUSATION_BYTES);
  }

  /** Whether a message of this weight may still be posted. */
  reserve(weight: number): boolean {
    if (weight > 0 && Atomics.load(this.words, UNREAD) + weight > MAX_UNREAD) return false;
    Atomics.add(this.words, UNREAD, weight);
    return true;
  }

  release(weight: number): void {
    Atomics.sub(this.words, UNREAD, weight);
  }

  /** Round thread, before its first message to a new application thread. What was unread went with the old one. */
  releaseAll(): void {
    Atomics.store(this.words, UNREAD, 0);
  }

  /** How many accusations have been left. One waits at a time, which is all that blame needs. */
  get accusations(): number {
    return Atomics.load(this.words, ACCUSATIONS);
  }

  /** `due` is written first: it lies ahead, so an accusation that takes the place of a void one is not read in part. */
  leaveAccusation(binding: number, echoRound: Round, due: number, accusation: Uint8Array): void {
    this.timing[DUE] = due;
    Atomics.store(this.words, BINDING, binding);
    this.timing[ECHO_ROUND] = echoRound;
    this.accusation.set(accusation);
    Atomics.add(this.words, ACCUSATIONS, 1);
  }

  /** Whether the latest accusation is of the pseudonym `binding`, answers an echo from round `from` on, and is due. */
  accusationDue(binding: number, from: number, cutoff: number): boolean {
    const { timing } = this;
    const stands = (timing[ECHO_ROUND] ?? -1) >= from && Atomics.load(this.words, BINDING) === binding;
    return stands && (timing[DUE] ?? Infinity) < cutoff - TIME_GRAIN_MS;
  }

  copyAccusation(into: Uint8Array): number {
    into.set(this.accusation);
    return ACCUSATION_BYTES;
  }
}
