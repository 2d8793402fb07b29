/** The paper's lock (Protocol 5, with R12): γ travels in the owner's tag κ. The arithmetic is in `tag-math.ts`. */
import { at, erase } from '../../wire/bytes.js';
import { MAX_TAGGED_SLOTS } from '../../wire/limits.js';
import type { HistoryLock } from './interface.js';
import { guardTags, makeTag, openTags, tagBase } from './tag-math.js';

export const TAG_BYTES = 32;
export const SIGMA_BYTES = 32;

export const tagsLock: HistoryLock = {
  keyBytes: 0,
  maskedBytes: 0,
  tagBytes: TAG_BYTES,
  sigmaBytes: SIGMA_BYTES,
  maxSlots: MAX_TAGGED_SLOTS,
  tagged: true,

  /** Step 3 of DCNet-Gen-Client, for every slot of the round. */
  lock(answer, { history, slots, sealed, gammas, tagKeys, random }) {
    const base = tagBase(history);
    const mine = new Map(sealed.map(({ slot, own }) => [slot, own !== undefined]));
    const drawn = slots.map((slot) => {
      const { pseudonym, firstCell, lock } = slot;
      const { tag, gamma } = makeTag(base, tagKeys, pseudonym, firstCell, mine.get(slot) === true, random);
      answer.set(tag, lock);
      return gamma;
    });
    sealed.forEach(({ slot }, i) => at(gammas, i).set(at(drawn, slots.indexOf(slot))));
    erase(...drawn);
  },

  sigmas: guardTags,

  /** The second line of DCNet-Reveal2. */
  unlock(_, unlocking) {
    const { history, slot } = unlocking;
    const tags = unlocking.answers().map((answer) => answer.subarray(slot.lock, slot.lock + TAG_BYTES));
    return openTags(tagBase(history), unlocking.sigmas(), tags);
  },
};
