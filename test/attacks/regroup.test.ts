// What a relay can do with a genuine group file that adds a guard or a channel.
import { describe, expect, test } from '@jest/globals';
import { checkEvidence } from '../../src/protocol/blame/evidence.js';
import { Identity } from '../../src/protocol/crypto/identity.js';
import { scopeOf } from '../../src/protocol/setup/scope.js';
import { SECRET, stage } from './stage.js';

/** `offer` hands nodes a file, and `adopt` has the adversary's own set-ups and openings go by one. */
function growing(options = {}) {
  const world = stage({ lock: 'masks', ...options });
  const { network, adversary } = world;
  const older = network.group;
  const offer = (group, ...nodes) =>
    adversary.exchange(...nodes.map((node) => [node, { type: 'group', signed: group.signed }]));
  const adopt = (group) =>
    Object.assign(adversary, { file: group, scope: scopeOf(group, group.channels[0]) });
  const third = {
    name: 'guard-3',
    key: new Identity(adversary.random(32)).publicKey,
    readmitted: 0,
    address: 'a.test:1',
  };
  const refusals = () => network.closures.map(({ by, reason }) => `${by}: ${reason}`);
  return { ...world, older, offer, adopt, refusals, withThird: { guards: [...older.guards, third] } };
}

/** Another scope with the same two guards, which the adversary's script can run to the end. */
const renamed = ({ channels }) => ({ channels: [{ ...channels[0], name: 'renamed' }] });
const both = (reason) =>
  ['client-1', 'client-2'].map((name) => expect.stringMatching(`${name}: .*${reason}`));

describe('R1: the guards of an epoch are those of the file that its opening names', () => {
  test('a schedule without the new guard opens nothing under the new file', () => {
    const { network, adversary, honest, offer, refusals, withThird } = growing();
    adversary.epoch();
    const spare = adversary.activate(adversary.setUp());
    offer((adversary.file = network.sign(withThird)), ...honest);
    adversary.open(spare);
    expect(refusals()).toEqual(both('made under another group file'));
  });

  test('a client that has the new file takes no new schedule that the new guard has not signed', () => {
    const { network, adversary, honest, guard, offer, adopt, older, withThird, refusals } = growing();
    adversary.epoch();
    const newer = network.sign(withThird);
    offer(newer, guard, ...honest);
    adopt(newer);
    expect(() => adversary.setUp({ alone: true })).toThrow('sent no prepared');
    adopt(older);
    expect(() => adversary.setUp({ alone: true, clients: [adversary.bob] })).toThrow('sent no prepared');
    expect(refusals()).toEqual(both('a guard has not signed'));
  });

  test.each([
    ['older', 'not in force'],
    ['newer', 'made under another group file'],
  ])('after an opening under the newer file, an old schedule opens nothing under the %s', (named, reason) => {
    const { network, adversary, honest, guard, offer, adopt, older, refusals } = growing();
    adversary.epoch();
    const spare = adversary.setUp();
    const newer = network.sign(renamed(older));
    offer(newer, guard, ...honest);
    adopt(newer);
    adversary.epoch();
    expect(refusals()).toEqual([]);
    adopt(older).file = { older, newer }[named];
    adversary.open(adversary.activate(spare));
    expect(refusals()).toEqual(both(reason));
  });
});

describe('R13: the history runs on under a new scope', () => {
  function change({ network, honest, guard, offer, adopt, older }) {
    offer(network.sign(renamed(older)), guard, ...honest);
    adopt(network.group);
  }

  test('so after a fork before the change, nothing decodes after it', () => {
    const decoded = (forAlice) => {
      const world = growing();
      const { adversary } = world;
      adversary.epoch();
      adversary.round(forAlice, {});
      change(world);
      const view = adversary.epoch();
      const round = adversary.poll();
      return [0, 1, 2].filter((each) => each !== view.plan.ownPseudonym && view.open(round, each)).length;
    };
    expect([decoded({}), decoded({ destinations: [{ host: 'a', port: 1 }] })]).toEqual([2, 0]);
  });

  test('so an opening that follows another history convicts the relay, with evidence that verifies', () => {
    const world = growing();
    const { adversary, alice, bob } = world;
    adversary.epoch();
    adversary.round({ destinations: [{ host: 'a', port: 1 }] }, {});
    change(world);
    adversary.chains.set(alice, adversary.chains.get(bob));
    adversary.epoch();
    const convictions = alice.disk.verdicts.map(({ evidence }) => checkEvidence(evidence));
    expect(convictions).toMatchObject([{ role: 'relay', basis: 'proof' }]);
  });
});

describe.each(['masks', 'tags'])('R11, R14, with %s: a file that one client alone is given', (lock) => {
  test.each([
    ['adds a guard', ({ withThird }) => withThird],
    [
      'adds a channel',
      ({ older }) => ({ channels: [...older.channels, { ...older.channels[0], name: 'new' }] }),
    ],
    ['changes the cells', ({ older }) => ({ channels: [{ ...older.channels[0], cellSize: 512 }] })],
  ])('and that %s looks the same whoever sends', (_, changes) => {
    const seen = (sender) => {
      const world = growing({ lock, sender });
      const { network, adversary, alice, user, heard, offer, refusals } = world;
      adversary.epoch();
      const spare = adversary.setUp();
      user.visit();
      adversary.findTraffic(SECRET);
      const before = heard.length;
      offer(network.sign(changes(world)), alice);
      user.react();
      adversary.findTraffic('calm.test');
      adversary.open(adversary.activate(spare));
      adversary.findTraffic(SECRET);
      expect(alice.status().serial).toBe(2);
      const messages = heard
        .slice(before)
        .filter((each) => each.from !== world.guard)
        .map((each) => [each.from.name, each.type, each.channel, each.bytes?.length]);
      return { messages, refusals: refusals() };
    };
    expect(seen(0)).toEqual({ ...seen(1), refusals: [] });
  });
});
