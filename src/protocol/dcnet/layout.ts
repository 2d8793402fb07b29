/**
 * Where each field of an answer lies: the wake field, the slots in the order of their grants, then any tags.
 * Each node counts cells and rounds itself, so the relay cannot have a pad used twice (R6).
 */
import { pseudonymCount, type Epoch } from '../setup/schedule.js';
import type { Scope } from '../setup/scope.js';
import { at } from '../wire/bytes.js';
import { demand } from '../wire/errors.js';
import type { Cell } from '../wire/indices.js';
import { MAX_GRANTED_BYTES, MAX_SLOT_BYTES } from '../wire/limits.js';
import type { LockedSlot } from './lock/interface.js';
import { lockOf } from './lock/lock.js';
import { WAKE, wakeBytes, type Position } from './pads.js';
import type { Grant } from './round.js';
import type { Slot } from './slot.js';

export interface PlacedSlot extends Slot, LockedSlot {
  readonly start: number;
  readonly end: number;
}

export interface Layout {
  /** Counts from 0 at the epoch's opening. */
  readonly epochRound: number;
  readonly wakeBytes: number;
  readonly slots: readonly PlacedSlot[];
  readonly maskBytes: number;
  /** Where the slots end, and any tags begin. */
  readonly tagsStart: number;
  readonly answerBytes: number;
}

export class CellCounter {
  private readonly nextCell: number[];
  private rounds = 0;

  constructor(private readonly epoch: Epoch) {
    this.nextCell = new Array<number>(pseudonymCount(epoch)).fill(0);
  }

  /** Lays out the next round, or refuses it on grounds that are the same for every client. */
  place(grants: readonly Grant[]): Layout {
    const { cellSize } = this.epoch.scope;
    const { tagged, tagBytes, maskedBytes, maxSlots } = lockOf(this.epoch.scope);
    let granted = 0;
    let last = -1;
    for (const { pseudonym, cells } of grants) {
      demand(
        pseudonym > last && pseudonym < this.nextCell.length,
        'invalid',
        'grants are not for distinct pseudonyms',
      );
      last = pseudonym;
      granted += cells * cellSize;
      const sized = cells > 0 && cells * cellSize <= MAX_SLOT_BYTES;
      const bounded = sized && granted <= MAX_GRANTED_BYTES && grants.length <= maxSlots;
      demand(bounded, 'oversized', 'a round grants too much, or an empty slot');
    }

    const wake = wakeBytes(this.epoch);
    let end = wake;
    const slots: PlacedSlot[] = [];
    for (const { pseudonym, cells } of grants) {
      const firstCell = at(this.nextCell, pseudonym) as Cell;
      this.nextCell[pseudonym] = firstCell + cells;
      const start = end;
      end += cells * cellSize;
      const place = tagged ? wake + granted + slots.length * tagBytes : wake + slots.length * maskedBytes;
      slots.push({ pseudonym, firstCell, cells, start, end, lock: place });
    }
    return {
      epochRound: this.rounds++,
      wakeBytes: wake,
      slots,
      maskBytes: wake + slots.length * maskedBytes,
      tagsStart: end,
      answerBytes: end + slots.length * tagBytes,
    };
  }
}

export interface Place {
  /** The bit's number in the answer. */
  readonly bit: number;
  /** Its number in the mask stream, if it is masked. */
  readonly maskBit: number | undefined;
  readonly slot: PlacedSlot | undefined;
}

/** Where a position lies in one round's answers, if that round holds it. */
export function locate(scope: Scope, layout: Layout, position: Position): Place | undefined {
  const { cellSize } = scope;
  const { stream, index, bit } = position;
  if (stream === WAKE) {
    const held = index === layout.epochRound && bit < 8 * layout.wakeBytes;
    return held ? { bit, maskBit: bit, slot: undefined } : undefined;
  }
  const slot = layout.slots.find(({ pseudonym }) => pseudonym === stream);
  if (!slot || index < slot.firstCell || index >= slot.firstCell + slot.cells || bit >= 8 * cellSize) {
    return undefined;
  }
  const within = 8 * cellSize * (index - slot.firstCell) + bit;
  const masked = within < 8 * lockOf(scope).maskedBytes;
  return { bit: 8 * slot.start + within, maskBit: masked ? 8 * slot.lock + within : undefined, slot };
}

/** The position of a bit that is numbered from the start of its slot. */
export const positionIn = (slot: Omit<Slot, 'cells'>, cellSize: number, bit: number): Position => ({
  stream: slot.pseudonym,
  index: slot.firstCell + Math.floor(bit / (8 * cellSize)),
  bit: bit % (8 * cellSize),
});
