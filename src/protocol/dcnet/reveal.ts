/**
 * The paper's DCNet-Reveal (Protocol 2) and DCNet-Reveal2 (Protocol 5): how the relay reads a round. The XOR of all
 * answers and all guards' pads leaves each slot as its owner sealed it, and the history lock then yields its key.
 */
import { eraseSecrets, type Secret } from '../crypto/secrets.js';
import type { Epoch } from '../setup/schedule.js';
import { at, bitAt, isZero, xorRange } from '../wire/bytes.js';
import type { Pseudonym } from '../wire/indices.js';
import { positionIn, type Layout, type PlacedSlot } from './layout.js';
import type { Unlocking } from './lock/interface.js';
import { lockOf } from './lock/lock.js';
import { keyOf, WAKE, type Position } from './pads.js';
import { unsealSlot } from './slot.js';
import { removeTraps, sprungTrap, trapBytes, wakeTrap } from './traps.js';

/** DCNet-Reveal, one term at a time. `sum` starts as the XOR of the guards' pads. Tags lie beyond its end. */
export const addAnswer = (sum: Uint8Array, answer: Uint8Array): void =>
  xorRange(sum, 0, answer, 0, sum.length);

export interface RevealedSlot {
  /** The slot as it arrived. */
  readonly wire: Uint8Array;
  /** All zeros: nobody filled it, because the pseudonym's owner is no member of this epoch. */
  readonly absent: boolean;
  /** The paper's m_k. Undefined for its ⊥: the slot was jammed, or honest clients hold different histories (R11). */
  readonly plaintext: Uint8Array | undefined;
  /** A bit that every honest client sent as 0 and that arrived as 1. It is a warrant for blame (R15). */
  readonly sprungTrap: Position | undefined;
}

export interface RevealedWake {
  readonly pseudonym: Pseudonym;
  /** If set, the pseudonym's two bits were jammed, and say nothing about its wish for a slot. */
  readonly sprungTrap: Position | undefined;
}

export class Revealer {
  private readonly trapKeys: Secret[];

  /** `withPseudonyms` are the Diffie-Hellman values of the relay's trap key with each pseudonym. */
  constructor(
    private readonly epoch: Epoch,
    withPseudonyms: readonly Secret[],
  ) {
    this.trapKeys = withPseudonyms.map((shared) => keyOf('trap', epoch, shared));
  }

  /** DCNet-Reveal2 for one slot, once `sum` holds every answer. */
  revealSlot(sum: Uint8Array, slot: PlacedSlot, unlocking: Unlocking): RevealedSlot {
    const { scope } = this.epoch;
    const wire = sum.subarray(slot.start, slot.end);
    if (isZero(wire)) return { wire, absent: true, plaintext: undefined, sprungTrap: undefined };

    const traps = trapBytes(at(this.trapKeys, slot.pseudonym), scope.cellSize, slot.firstCell, slot.cells);
    const sprung = sprungTrap(wire, traps, scope.cellSize);
    const content = removeTraps(wire, traps, scope.cellSize);
    const lock = lockOf(scope);
    const gamma = lock.unlock(content, unlocking);
    return {
      wire,
      absent: false,
      plaintext: gamma && unsealSlot(slot, content.subarray(lock.keyBytes), gamma),
      sprungTrap: sprung === undefined ? undefined : positionIn(slot, scope.cellSize, sprung),
    };
  }

  /** The pseudonyms that have a bit set in the wake field. */
  revealWakeField(sum: Uint8Array, { epochRound, wakeBytes }: Layout): RevealedWake[] {
    if (isZero(sum.subarray(0, wakeBytes))) return [];
    return this.trapKeys.flatMap((key, index) => {
      if (!bitAt(sum, 2 * index) && !bitAt(sum, 2 * index + 1)) return [];
      const pseudonym = index as Pseudonym;
      const bit = wakeTrap(key, pseudonym, epochRound);
      return {
        pseudonym,
        sprungTrap: bitAt(sum, bit) ? { stream: WAKE, index: epochRound, bit } : undefined,
      };
    });
  }

  close(): void {
    eraseSecrets(this.trapKeys);
  }
}
