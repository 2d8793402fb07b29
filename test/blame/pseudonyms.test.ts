/** Blame where each member has four pseudonyms, and the jammed slot is not that of its owner's first. */
import { describe, expect, test } from '@jest/globals';
import { clientEpochOf, clientOf, inClientEpoch, patchOne } from '../../harness/inside.js';
import { add, BASE } from '../../src/protocol/crypto/curve.js';
import { xorInto } from '../../src/protocol/wire/bytes.js';
import { inAnswers, on } from './cheats.js';
import { LOCKS, outcomeOf, scene, smallFlow, untilVerdicts } from './scene.js';

/** The user's third pseudonym asks for slots, and the cheater spoils only those. */
function jamThird(lock, spoil) {
  const { network, relay, user, cheater } = scene(lock, { channel: { pseudonyms: 4 } });
  network.start();
  const third = inClientEpoch(clientEpochOf(user)).pseudonyms[2];
  const restore = patchOne(clientOf(user).gate, 'gate.wantsSlot', (wants, own) => wants(own) || own === 2);
  inAnswers(cheater, (bytes, { slots }) => {
    for (const slot of slots) if (slot.pseudonym === third) spoil(bytes, slot, cheater);
  });
  const traced = new Set();
  on(
    relay,
    'outgoing',
    ['warrant', 'askTag'],
    ({ warrant, position }) => void traced.add((position ?? warrant.position).stream),
  );
  const verdicts = untilVerdicts(network);
  restore();
  expect([...traced]).toEqual([third]);
  expect(outcomeOf(network, smallFlow(user))).toBe('whole');
  return verdicts;
}

describe.each(LOCKS)('with %s', (lock) => {
  test("a jammer springs that pseudonym's own trap", () => {
    const spoil = (bytes, { start, end }, { random }) =>
      xorInto(bytes.subarray(start, end), random(end - start));
    expect(jamThird(lock, spoil)).toEqual(['client-3: answer']);
  });
});

test("a false tag convicts its sender, and the owner proves its own tag with that pseudonym's key", () => {
  const spoil = (bytes, { lock }) => bytes.set(add(bytes.subarray(lock, lock + 32), BASE), lock);
  expect(jamThird('tags', spoil)).toEqual(['client-3: answer']);
});
