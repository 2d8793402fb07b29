/** R10 with four pseudonyms each: the way to an answer must not show how many of a round's slots are a client's own. */
import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { clientEpochOf, inClientEpoch, inGenerator, patchOne } from '../../harness/inside.js';
import { HandOver, ReadPause } from '../../src/client/round/timing/hand-over.js';
import { cellsOf, sealingOf, sealsOf } from '../../src/protocol/dcnet/sealing.js';
import { toHex } from '../../src/protocol/wire/bytes.js';
import { LOCKS, stage } from './stage.js';

/** Logs a client's calls with their sizes. Single slots differ in size from client to client, so cells are summed. */
function watch(client) {
  const seen = { calls: [], cells: 0 };
  const { gate, generator } = inClientEpoch(clientEpochOf(client));
  const log = (holder, name, size) =>
    patchOne(holder, name, (call, ...rest) => (seen.calls.push([name, size?.(...rest)]), call(...rest)));
  // All clients in this process share the lock, so each gets a stand-in of its own to watch.
  const lock = (inGenerator(generator).lock = Object.create(inGenerator(generator).lock));
  log(lock, 'lock.lock', (bytes, { sealed }) => [bytes.length, sealed.length]);
  log(generator, 'generator.seal', (slot) => void (seen.cells += slot.cells));
  for (const name of ['addPads', 'addMasks']) log(generator, `generator.${name}`, (bytes) => bytes.length);
  for (const name of ['fill', 'wantsSlot', 'deliver']) log(gate, `gate.${name}`);
  return seen;
}

describe.each(LOCKS)('with %s', (lock) => {
  test.each([
    [0, 0, 3],
    [1, 0, 0],
    [2, 1, 2],
    [3, 1, 4],
    [4, 0, 0],
    [4, 0, 3],
    [4, 2, 1],
  ])(
    'owners of %i and of %i slots, beside %i others, make the same calls, and every slot opens',
    (...counts) => {
      const { adversary, honest } = stage({ lock, channels: [{ pseudonyms: 4 }] });
      const view = adversary.epoch();
      const owned = honest.map((client) => inClientEpoch(clientEpochOf(client)).pseudonyms);
      const mallorys = view.pseudonyms.filter((each) => !owned.flat().includes(each));
      const granted = [...owned, mallorys].map((pseudonyms, i) => pseudonyms.slice(4 - counts[i]));
      const grants = granted.flat().map((pseudonym, i) => ({ pseudonym, cells: 1 + i }));
      const [alice, bob] = honest.map(watch);
      const round = adversary.round({ grants: grants.toSorted((a, b) => a.pseudonym - b.pseudonym) });

      expect(alice).toEqual(bob);
      expect(alice.calls.filter(([name]) => name === 'generator.seal')).toHaveLength(
        Math.min(5, grants.length),
      );
      const opened = granted.map((pseudonyms) => pseudonyms.filter((each) => view.open(round, each)).length);
      expect(opened).toEqual([counts[0], counts[1], 0]);
    },
  );

  test('every slot and filler has a key of its own, and a slot that was sent outlasts the next rounds', () => {
    const { adversary, honest } = stage({ lock, channels: [{ pseudonyms: 4 }] });
    const view = adversary.epoch();
    const { gate, generator, pseudonyms } = inClientEpoch(clientEpochOf(honest[0]));
    const [keys, kept] = [[], []];
    patchOne(generator, 'generator.seal', (seal, slot, gamma, ...rest) => {
      keys.push(toHex(gamma));
      return seal(slot, gamma, ...rest);
    });
    patchOne(gate, 'gate.deliver', (deliver, records, own, sent) => {
      kept.push(sent[0]);
      deliver(records, own, sent);
    });
    const other = view.pseudonyms.find((each) => !pseudonyms.includes(each));
    const grants = [...pseudonyms, other].sort((a, b) => a - b).map((pseudonym) => ({ pseudonym, cells: 2 }));
    const rounds = [grants, grants, []].map((each) => adversary.round({ grants: each }));

    expect(new Set(keys).size).toBe(10);
    expect(kept.map((sent) => sent && toHex(sent.wire))).toEqual([
      ...rounds.slice(0, 2).map((round) => toHex(view.combine(round, pseudonyms[0]))),
      undefined,
    ]);
  });
});

test('whichever pseudonyms a client has, it seals all its slots, and as many slots and cells as any other', () => {
  const workOf = (sealing) => [sealsOf(sealing), cellsOf(sealing)];
  const pseudonymsOf = (count) => fc.uniqueArray(fc.nat(15), { minLength: count, maxLength: count });
  const twoClients = fc
    .integer({ min: 1, max: 8 })
    .chain((count) => fc.tuple(pseudonymsOf(count), pseudonymsOf(count)));
  fc.assert(
    fc.property(
      fc.array(fc.integer({ min: 1, max: 20 }), { maxLength: 14 }),
      twoClients,
      (sizes, [own, others]) => {
        const slots = sizes.map((cells, pseudonym) => ({ pseudonym, cells }));
        const sealing = sealingOf({ slots }, own);
        expect(workOf(sealing)).toEqual(workOf(sealingOf({ slots }, others)));
        expect(sealing.filler?.cells ?? 1).toBeGreaterThan(0);
        const mine = sealing.sealed.filter((each) => each.own !== undefined);
        expect(mine.map((each) => own[each.own])).toEqual(mine.map(({ slot }) => slot.pseudonym));
        expect(mine).toHaveLength(own.filter((pseudonym) => pseudonym < sizes.length).length);
      },
    ),
  );
});

test("the time after an answer covers a post for each record that could be one client's", () => {
  const host = { clock: { now: () => 0 } };
  const postsFor = (records) => {
    let posts = 0;
    const handOver = new HandOver(host, new ReadPause(host), { handOverMs: (count) => (posts = count) });
    const addressed = Array.from({ length: records }, (_, pseudonym) => ({
      pseudonym,
      sealed: new Uint8Array(20),
    }));
    handOver.around({ grants: [], records: addressed, destinations: [] }, 4, () => undefined);
    return posts;
  };
  expect([0, 1, 3, 4, 9].map(postsFor)).toEqual([0, 1, 3, 4, 4]);
});
