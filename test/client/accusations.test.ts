/** When an accusation, and the wake bit that asks for its slot, may leave. */
import { expect, test } from '@jest/globals';
import { ACCUSATION_MS } from '../../src/client/round/timing/constants.js';
import { Mailbox } from '../../src/client/shared/mailbox.js';
import { ACCUSATION_BYTES } from '../../src/protocol/dcnet/slot.js';
import { CELL_BYTES, LEAD_MS, TwoThreads } from './two-threads.js';

/** A client whose request has just come back to it as a damaged slot. */
function jammed(options) {
  const client = new TwoThreads(options);
  client.connect('secret.test');
  const echo = { firstCell: client.nextRound, wire: new Uint8Array(CELL_BYTES).fill(255) };
  client.round();
  client.round({ records: [{ echo }] });
  return client;
}

test('R10: an accusation leaves a set time after the release of its echo, however soon it was signed', () => {
  const client = jammed();
  const rounds = Array.from({ length: LEAD_MS + ACCUSATION_MS }, () => client.round()[0]);
  expect(rounds.filter(({ kind, wake }) => kind !== 'cover' || wake)).toEqual([]);
  expect(client.round({ slots: false })).toEqual([{ wake: true }]);
  expect(client.round()).toMatchObject([{ kind: 'accusation', wake: false }]);
});

test('R17: a persona that has ended sets no wake bit for the accusation that it left', () => {
  const client = jammed().wait(2 * ACCUSATION_MS);
  expect(client.round({ slots: false })).toEqual([{ wake: true }]);
  client.gate.disconnected('alone');
  expect(client.round({ slots: false })).toEqual([{ wake: false }]);
  expect(client.round()).toMatchObject([{ kind: 'cover' }]);
});

test('R9: a pseudonym that has not spoken sets no wake bit for an accusation, whatever the other thread left', () => {
  const client = new TwoThreads();
  const [persona] = client.gate.personas;
  persona.take(0);
  const mailbox = new Mailbox(client.memory.personaMemory[0].mailbox);
  mailbox.leaveAccusation(1, 0, 0, new Uint8Array(ACCUSATION_BYTES));
  expect(mailbox.accusationDue(1, 0, client.clock.now())).toBe(true);
  client.round();
  expect(persona.wantsSlot()).toBe(false);
});
