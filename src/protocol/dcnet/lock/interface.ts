/**
 * The history lock: the paper's equivocation protection (Protocol 5), under rule R11. Every slot is sealed with a
 * fresh key γ, and the lock lets the relay recover γ only if all honest clients hold the same history. A channel
 * uses one of two locks, masks or tags. The wake field is masked under both.
 */
import type { Random } from '../../host/host.js';
import type { Cell, Pseudonym } from '../../wire/indices.js';

export const GAMMA_BYTES = 32;

export interface LockedSlot {
  readonly pseudonym: Pseudonym;
  readonly firstCell: Cell;
  /** With masks, where this slot's bytes lie in the mask stream; with tags, where its tag lies in the answer. */
  readonly lock: number;
}

/** What a client knows when it locks its answer. */
export interface Locking {
  readonly history: Uint8Array;
  readonly slots: readonly LockedSlot[];
  /** Those of `slots` that this client seals: its own, which have an `own`, and decoys. */
  readonly sealed: readonly { readonly slot: LockedSlot; readonly own: number | undefined }[];
  /** Room for a γ for each of `sealed`, and perhaps more. */
  readonly gammas: readonly Uint8Array[];
  /** One for each guard. */
  readonly tagKeys: readonly Uint8Array[];
  readonly random: Random;
}

/** What the relay holds of one slot when it unlocks it. */
export interface Unlocking {
  readonly history: Uint8Array;
  readonly slot: LockedSlot;
  /** The answer of every member. */
  answers(): readonly Uint8Array[];
  /** Each guard's σ for the slot's first cell. */
  sigmas(): readonly Uint8Array[];
}

export interface HistoryLock {
  /** The bytes at the start of a slot that carry γ, and how many of its first wire bytes are masked. */
  readonly keyBytes: number;
  readonly maskedBytes: number;
  /** The bytes that an answer has for each slot's tag κ, and that a guard sends with each cell's pad as σ. */
  readonly tagBytes: number;
  readonly sigmaBytes: number;
  /** The most slots that a round may grant. */
  readonly maxSlots: number;
  /** Every slot costs every member curve work, and a damaged slot can be traced by its tags (Protocol 6). */
  readonly tagged: boolean;

  /** A client's part: writes any tags into its answer, and a fresh γ for each slot that it seals into `gammas`. */
  lock(answer: Uint8Array, locking: Locking): void;
  /** A guard's part: σ for each of `count` cells, end to end. */
  sigmas(tagKeys: readonly Uint8Array[], pseudonym: number, firstCell: number, count: number): Uint8Array;
  /** The relay's part: γ, from the slot's decoded `content` or from the tags. Undefined if a tag is malformed. */
  unlock(content: Uint8Array, unlocking: Unlocking): Uint8Array | undefined;
}
