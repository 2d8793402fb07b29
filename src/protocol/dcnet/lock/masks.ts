/**
 * The default lock, which is this project's and not the paper's. γ stands at the start of its slot, under the masks
 * of `mask-stream.ts`. Those cancel only among clients with equal histories, so a fork leaves noise in place of γ.
 */
import { fillRandom } from '../../host/host.js';
import { at, EMPTY } from '../../wire/bytes.js';
import { GAMMA_BYTES, type HistoryLock } from './interface.js';
import { MASKED_BYTES } from './mask-stream.js';

export const masksLock: HistoryLock = {
  keyBytes: GAMMA_BYTES,
  maskedBytes: MASKED_BYTES,
  tagBytes: 0,
  sigmaBytes: 0,
  maxSlots: Infinity,
  tagged: false,
  lock(_, { sealed, gammas, random }) {
    for (let i = 0; i < sealed.length; i++) fillRandom(random, at(gammas, i));
  },
  sigmas: () => EMPTY,
  unlock: (content) => content.subarray(0, GAMMA_BYTES),
};
