import { expect, test } from '@jest/globals';
import { accuserKeysOf, pseudonymOf, viewOf } from '../../harness/inside.js';
import { checkWarrant, proveAccusation } from '../../src/protocol/blame/warrant.js';
import { BASE, isKey } from '../../src/protocol/crypto/curve.js';
import { WAKE } from '../../src/protocol/dcnet/pads.js';
import { refusalOf, trapIn, trapWarrant, wakeTrapIn } from './court.js';
import { scene } from './scene.js';

const { network, user, bystander } = scene('masks');
network.start();
const { epoch } = viewOf(user);
const [own, other] = [user, bystander].map(pseudonymOf);
const somewhere = { stream: own, index: 3, bit: 500 };
const trap = trapIn(network, own, 3);
const wake = wakeTrapIn(network, own, 3);

function accusation(position, signer = user, epochId = epoch.id) {
  const keys = { ...accuserKeysOf(signer), epochId };
  return { position, pseudonym: own, trap: undefined, proof: proveAccusation(keys, position, signer.random) };
}
const moved = (warrant, change) => ({ ...warrant, position: { ...warrant.position, ...change } });

const MISPLACED = "a warrant names a bit that is not its pseudonym's";
const UNSIGNED = "an accusation is not signed by the slot's owner";
const UNPROVED = 'a trap key lacks its proof';
const NO_TRAP = 'a warrant names a bit that is no trap';

test.each([
  ["an owner's accusation", 'accepted', accusation(somewhere)],
  ['the first bit of a trap byte', 'accepted', trapWarrant(network, trap)],
  ['the last bit of a trap byte', 'accepted', trapWarrant(network, { ...trap, bit: trap.bit + 7 })],
  ['a trap in the wake field', 'accepted', trapWarrant(network, wake, own)],
  ["an accusation of another's slot", MISPLACED, accusation({ ...somewhere, stream: other })],
  ['an accusation of the wake field', MISPLACED, accusation({ stream: WAKE, index: 3, bit: 0 })],
  ['an accusation beyond the cell', MISPLACED, accusation({ ...somewhere, bit: 8 * 128 })],
  [
    "one pseudonym's trap in another's slot",
    MISPLACED,
    trapWarrant(network, { ...trap, stream: other }, own),
  ],
  [
    'a pseudonym that does not exist',
    MISPLACED,
    { ...accusation({ ...somewhere, stream: 3 }), pseudonym: 3 },
  ],
  ['an accusation by another member', UNSIGNED, accusation(somewhere, bystander)],
  ['an accusation from another epoch', UNSIGNED, accusation(somewhere, user, new Uint8Array(32))],
  ['an accusation moved to another bit', UNSIGNED, moved(accusation(somewhere), { bit: 501 })],
  ['an accusation moved to another cell', UNSIGNED, moved(accusation(somewhere), { index: 4 })],
  ['a trap with no proof', UNPROVED, { ...trapWarrant(network, trap), proof: new Uint8Array(64) }],
  ['a trap key of its own choice', UNPROVED, { ...trapWarrant(network, trap), trap: BASE }],
  ['a trap moved within its byte', UNPROVED, moved(trapWarrant(network, trap), { bit: trap.bit + 1 })],
  ['the byte beside a trap', NO_TRAP, trapWarrant(network, { ...trap, bit: trap.bit ^ 8 })],
  ['the wake bit beside a trap', NO_TRAP, trapWarrant(network, { ...wake, bit: wake.bit ^ 1 }, own)],
])('%s: %s', (_, refusal, warrant) => {
  expect(refusalOf(() => checkWarrant({ epoch, warrant }))).toBe(refusal);
});

test('a trap key has one encoding, so the relay cannot hash another into other traps', () => {
  const key = trapWarrant(network, trap).trap;
  expect([isKey(key), isKey(key.with(31, key[31] | 0x80))]).toEqual([true, false]);
});
