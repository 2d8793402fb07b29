/** Patches on the honest clients that each take one rule away. The swap test must find a leak under every one. */
import { createHash } from 'node:crypto';
import { openRecord } from '../../src/protocol/dcnet/record.js';
import { RoundBody, SignedRound } from '../../src/protocol/dcnet/round.js';
import { isZero } from '../../src/protocol/wire/bytes.js';
import { decode } from '../../src/protocol/wire/codec.js';
import { inHistory, inPersona, patch, patchAll, personaOf } from '../inside.js';
import { known } from '../sim/view.js';

export const DOUBLES = {
  /** A slot holds what was written until its round arrived. */
  'R19-cutoff': () =>
    patchAll('gate.beginRound', function (beginRound, times, aside) {
      beginRound({ ...times, cutoff: Math.max(times.cutoff, this.clock.now()) }, aside);
    }),

  /** A record reaches the application as soon as its round has been answered. */
  'R19-release': () =>
    patchAll('application.handle', function (handle, message) {
      handle(message.type === 'record' ? { ...message, due: this.clock.now() } : message);
    }),

  /** A late client does not say so. */
  'R19-notices': () => patchAll('timekeeper.checkPunctual', () => undefined),

  /** An owner with nothing to say leaves its slot empty. */
  R7: () =>
    patchAll('generator.seal', (seal, slot, gamma, plaintext, own) => {
      const wire = seal(slot, gamma, plaintext, own);
      return isZero(plaintext) ? wire.fill(0) : wire;
    }),

  /** A client hangs up on a record that does not decrypt. */
  R9: ({ honest }) =>
    patchAll('persona.read', function (read, message) {
      try {
        const secret = inPersona(this).recordSecrets[message.owner.own];
        openRecord(secret, message.round, Buffer.from(message.record));
      } catch {
        honest.find((client) => personaOf(client, message.persona) === this).cut();
      }
      read(message);
    }),

  /** Masks and tags depend on the round's number, and not on the history. */
  R11() {
    const lockOf = (round) => createHash('sha256').update(String(round)).digest();
    patch(known, 'lockOf', (_, round) => lockOf(round));
    patchAll('clientEpoch.answer', (answer, round, _, ...rest) => answer(round, lockOf(round), ...rest));
  },

  /** Each opening starts a history of its own. */
  R13: () =>
    patchAll('history.extend', function (extend, round, signed, overLink) {
      if (decode(RoundBody, decode(SignedRound, signed).body).opening) inHistory(this).hash = undefined;
      return extend(round, signed, overLink);
    }),
};

/** These make a client's personas share something. That is the same at either client, so only a split shows it. */
export const SPLIT_DOUBLES = {
  /** One queue: a persona sends nothing while one that took its pseudonym earlier has something left. */
  'R20-queue': () =>
    patchAll('gate.fill', function (fill, plaintext, own) {
      fill(plaintext, own > 0 && this.wantsSlot(own - 1) ? undefined : own);
    }),

  /** One quiet time: a late record for one persona silences all. */
  'R20-quiet': () =>
    patchAll('gate.deliver', function (deliver, records, pseudonyms, sent) {
      deliver(records, pseudonyms, sent);
      if (records.some(({ pseudonym }) => pseudonyms.includes(pseudonym)))
        for (const persona of this.personas) persona.addressed();
    }),
};
