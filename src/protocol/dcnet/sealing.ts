/**
 * Which slots a client seals in a round (R10). Any of them may be its own, up to one for each of its pseudonyms. So
 * every client seals that many, and as many cells as the largest of them hold, whichever of them it really owns.
 */
import type { Pseudonym } from '../wire/indices.js';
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

export function sealingOf({ slots }: Layout, pseudonyms: readonly Pseudonym[]): Sealing {
  const count = Math.min(slots.length, pseudonyms.length);
  let decoys = count;
  const candidates = slots
    .toSorted((a, b) => b.cells - a.cells)
    .map((slot) => {
      // Compare with every pseudonym, so that the search takes as long with a match as without.
      let found = 0;
      pseudonyms.forEach((pseudonym, own) => (found += (own + 1) * Number(pseudonym === slot.pseudonym)));
      decoys -= Number(found > 0);
      return { slot, own: found > 0 ? found - 1 : undefined };
    });
  const sealed = candidates.filter(
    ({ own }) => (decoys -= Number(own === undefined)) >= 0 || own !== undefined,
  );

  const [largest] = candidates;
  if (!largest || count === slots.length) return { sealed, filler: undefined };
  const cells = cellsIn(candidates.slice(0, count)) - cellsIn(sealed) + 1;
  return { sealed, filler: { ...largest.slot, cells } };
}

const cellsIn = (sealed: readonly SealedSlot[]): number =>
  sealed.reduce((total, { slot }) => total + slot.cells, 0);

/** How much a client fills and seals. Both numbers follow from the round alone. */
export const workOf = ({ sealed, filler }: Sealing): { seals: number; cells: number } => ({
  seals: sealed.length + Number(filler !== undefined),
  cells: cellsIn(sealed) + (filler?.cells ?? 0),
});
