/**
 * Which slots a client seals in a round (R10). Any of them may be its own, up to one for each of its pseudonyms. So
 * every client seals that many, and as many cells as the largest of them hold, whichever of them it really owns.
 */
import { at } from '../wire/bytes.js';
import type { Pseudonym } from '../wire/indices.js';
import { cutAnew, type Cut } from '../wire/views.js';
import type { Layout, PlacedSlot } from './layout.js';
import type { Slot } from './slot.js';

export interface SealedSlot {
  readonly slot: PlacedSlot;
  /** The position of the slot's pseudonym among this client's; undefined for a decoy. */
  readonly own: number | undefined;
}

export interface Sealing {
  /** Its own slots, and the largest of the others as decoys. */
  readonly sealed: readonly SealedSlot[];
  /** If the round has more slots than that, one more decoy, whose size evens out the number of cells. */
  readonly filler: Slot | undefined;
}

/** Compares with every pseudonym, so that the search takes as long with a match as without. */
function ownerOf({ pseudonym }: Slot, pseudonyms: readonly Pseudonym[]): number | undefined {
  let found = 0;
  for (let own = 0; own < pseudonyms.length; own++)
    found += (own + 1) * Number(pseudonyms[own] === pseudonym);
  return found > 0 ? found - 1 : undefined;
}

const largestFirst = (a: Slot, b: Slot): number => b.cells - a.cells;

export function sealingOf({ slots }: Layout, pseudonyms: readonly Pseudonym[]): Sealing {
  if (slots.length <= pseudonyms.length) {
    const sealed: SealedSlot[] = [];
    for (const slot of slots) sealed.push({ slot, own: ownerOf(slot, pseudonyms) });
    return { sealed, filler: undefined };
  }

  const count = pseudonyms.length;
  const candidates: SealedSlot[] = [];
  let decoys = count;
  let cells = 1;
  for (const slot of slots.toSorted(largestFirst)) {
    const own = ownerOf(slot, pseudonyms);
    decoys -= Number(own !== undefined);
    if (candidates.push({ slot, own }) <= count) cells += slot.cells;
  }
  const sealed: SealedSlot[] = [];
  for (const each of candidates) {
    decoys -= Number(each.own === undefined);
    if (decoys >= 0 || each.own !== undefined) sealed.push(each);
  }

  // All of a placed slot's fields, so that the code which seals slots meets one shape of object.
  const { pseudonym, firstCell, start, end, lock } = at(candidates, 0).slot;
  const filler: PlacedSlot = { pseudonym, firstCell, cells: cells - cellsIn(sealed), start, end, lock };
  return { sealed, filler };
}

function cellsIn(sealed: readonly SealedSlot[]): number {
  let cells = 0;
  for (const { slot } of sealed) cells += slot.cells;
  return cells;
}

/** How many slots and cells a client fills and seals. Both numbers follow from the round alone. */
export const sealsOf = ({ sealed, filler }: Sealing): number => sealed.length + Number(filler !== undefined);
export const cellsOf = ({ sealed, filler }: Sealing): number => cellsIn(sealed) + (filler?.cells ?? 0);

/**
 * How to cut views for the sealed slots. With no filler, every client seals the same slots. With one, their sizes
 * depend on which it owns, and so would the time saved by finding their views among the kept ones.
 */
export const cutFor = ({ filler }: Sealing, reusing: Cut): Cut => (filler ? cutAnew : reusing);
