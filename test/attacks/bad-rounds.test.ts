/** Rounds that the relay really signed, and that break the protocol. Who refuses must not depend on who owns what. */
import { describe, expect, test } from '@jest/globals';
import { fileDigest } from '../../src/protocol/group/sync.js';
import { LOCKS, SECRET, stage } from './stage.js';

const record = (pseudonym) => ({ pseudonym, sealed: new Uint8Array(20) });
const opening = (adversary, marks) => ({
  opening: {
    schedule: adversary.activate(adversary.setUp()).plan.id,
    group: fileDigest(adversary.file),
    epoch: 2,
    restart: false,
    marks,
  },
});

describe.each(LOCKS)('R9 with %s: the owner and the other refuse alike', (lock) => {
  test.each([
    [
      'two records for the owner',
      (busy) => ({ records: [record(busy), record(busy)] }),
      'invalid: two records for one pseudonym',
    ],
    [
      'two slots for the owner',
      (busy) => ({ grants: Array(2).fill({ pseudonym: busy, cells: 1 }) }),
      'invalid: grants are not for distinct pseudonyms',
    ],
    [
      'a huge slot for the owner',
      (busy) => ({ grants: [{ pseudonym: busy, cells: 0xffff }] }),
      'oversized: a round grants too much, or an empty slot',
    ],
    [
      'an aside with a slot for the owner',
      (busy) => ({ aside: true, grants: [{ pseudonym: busy, cells: 1 }] }),
      'invalid: an aside has grants',
    ],
    [
      'an opening with a mark too few',
      (_, adversary) => opening(adversary, ['new', 'new']),
      'invalid: an opening omits this client',
    ],
    [
      'an opening without them',
      (_, adversary) => opening(adversary, ['absent', 'absent', 'new']),
      'invalid: an opening omits this client',
    ],
  ])('%s', (_, partsFor, reason) => {
    const { adversary, network, honest, alice, user } = stage({ lock });
    adversary.epoch();
    user.visit();
    const parts = partsFor(adversary.findTraffic(SECRET).pseudonym, adversary);
    const { message } = adversary.sign(adversary.chains.get(alice), parts);
    expect(adversary.exchange(...honest.map((client) => [client, message]))).toEqual([]);
    const { at } = network.closures[0];
    expect(network.closures).toEqual(honest.map(({ name }) => ({ by: name, with: 'relay', reason, at })));
  });
});

test.each(LOCKS)('R9 with %s: nobody replies to an aside, and both refuse a second in a row', (lock) => {
  const { adversary, network, honest, user } = stage({ lock });
  adversary.epoch();
  user.visit();
  const records = [record(adversary.findTraffic(SECRET).pseudonym)];
  const { length } = adversary.heard;
  adversary.round({ aside: true, records });
  expect([adversary.heard.length, network.closures]).toEqual([length, []]);
  adversary.round({ aside: true });
  const reason = 'invalid: one aside follows another';
  expect(network.closures).toMatchObject(honest.map(({ name }) => ({ by: name, reason })));
});

test('R3: a relay cannot make a guard hold the secrets of a third epoch', () => {
  const { adversary, network } = stage({ lock: 'masks' });
  for (const closures of [[], [], ['out-of-turn: an older epoch was not ended']]) {
    adversary.activate(adversary.setUp());
    expect(network.closures.map(({ reason }) => reason)).toEqual(closures);
  }
});

test('a client that checks the shuffle itself takes no schedule without its proofs', () => {
  const { adversary, network } = stage({ lock: 'masks', client: { verifyShuffle: true } });
  expect(() => adversary.setUp()).toThrow('client-1 sent no prepared');
  expect(network.closures).toMatchObject([{ reason: 'invalid: a schedule came without its proofs' }]);
});
