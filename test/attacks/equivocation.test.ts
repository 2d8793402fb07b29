import { describe, expect, test } from '@jest/globals';
import {
  clientChannelOf,
  clientEpochOf,
  clientOf,
  inClientChannel,
  inClientEpoch,
  inHistory,
  patch,
  patchAll,
} from '../../harness/inside.js';
import { known } from '../../harness/sim/view.js';
import { checkEvidence } from '../../src/protocol/blame/evidence.js';
import { transcript } from '../../src/protocol/crypto/transcript.js';
import { cutIntoDatagrams } from '../../src/protocol/dcnet/datagram.js';
import { RoundBody, SignedRound } from '../../src/protocol/dcnet/round.js';
import { decode } from '../../src/protocol/wire/codec.js';
import { exposed, hidden, LOCKS, play, SECRET, stage } from './stage.js';

/** Masks and tags depend on the round's number alone. */
function noLock() {
  const lockOf = (round) => transcript('history', 'no lock', round);
  patch(known, 'lockOf', (_, round) => lockOf(round));
  patchAll('clientEpoch.answer', (answer, round, _, grants) => answer(round, lockOf(round), grants));
}

/** Each opening starts a history of its own. */
const historyRestarts = () =>
  patchAll('history.extend', function (extend, round, signed, overLink) {
    if (decode(RoundBody, decode(SignedRound, signed).body).opening) inHistory(this).hash = undefined;
    return extend(round, signed, overLink);
  });

function findSender({ adversary, user }) {
  const view = adversary.epoch();
  user.visit();
  return { view, ...adversary.findTraffic(SECRET) };
}

/** Shows Alice alone a record that resets the busy pseudonym's flows, if it is hers. */
function poison(world) {
  const { view, pseudonym } = findSender(world);
  world.adversary.round({ records: [view.record(pseudonym, { packet: Uint8Array.of(9) })] }, {});
  return { view, pseudonym };
}

function readReaction({ alice, bob, user }, adversary) {
  user.react();
  const texts = Array.from({ length: 6 }, () => adversary.poll()).flatMap((round) =>
    [0, 1, 2].map((pseudonym) => adversary.view.textOf(round, pseudonym)),
  );
  if (texts.join().includes('upset.test')) return alice;
  return texts.join().includes('calm.test') ? bob : undefined;
}

const TWO_HISTORIES = 'client-1: the relay signed two histories for one round';

describe.each(LOCKS)('with %s', (lock) => {
  test('R11: after a record for one client alone, no slot shows the reaction', () => {
    const attack = (world) => (poison(world), readReaction(world, world.adversary));
    expect(play(attack, { lock })).toEqual(hidden());
    expect(play(attack, { lock, double: noLock })).toMatchObject(exposed);
  });

  test('R11: after an aside for one client alone, no slot shows the reaction', () => {
    const attack = (world) => {
      const { view, pseudonym } = findSender(world);
      const records = [view.record(pseudonym, { packet: Uint8Array.of(9) })];
      world.adversary.round({ aside: true, records }, { aside: true });
      return readReaction(world, world.adversary);
    };
    expect(play(attack, { lock })).toEqual(hidden());
    expect(play(attack, { lock, double: noLock })).toMatchObject(exposed);
  });

  test('R11: after a record for one client alone, no wake bit shows the reaction', () => {
    const attack = (world) => {
      const { view, pseudonym } = poison(world);
      const bits = view.wakeBits(world.adversary.rounds(16), pseudonym);
      return bits && (bits.includes(1) ? world.alice : world.bob);
    };
    expect(play(attack, { lock })).toEqual(hidden());
    expect(play(attack, { lock, double: noLock })).toMatchObject(exposed);
  });

  test('R11: after an echo for one client alone, no accusation can be read', () => {
    const attack = (world) => {
      const { adversary, alice, bob } = world;
      const { view, pseudonym } = findSender(world);
      const echo = { firstCell: 0, wire: new Uint8Array(768).fill(0xff) };
      adversary.round({ records: [view.record(pseudonym, { echo })] }, {});
      const rounds = adversary.rounds(14, { grants: [{ pseudonym, cells: 1 }] });
      const kinds = rounds.map((round) => view.open(round, pseudonym)?.kind);
      if (kinds.includes('accusation')) return alice;
      return kinds.includes('packet') ? bob : undefined;
    };
    expect(play(attack, { lock })).toEqual(hidden());
    expect(play(attack, { lock, double: noLock })).toMatchObject(exposed);
  });

  test.each([
    ['a grant', ({ plan }) => ({ grants: [{ pseudonym: plan.ownPseudonym, cells: 1 }] })],
    ['a record', ({ plan }) => ({ records: [{ pseudonym: plan.ownPseudonym, sealed: new Uint8Array(0) }] })],
    ['a destination', () => ({ destinations: [{ host: 'a', port: 1 }] })],
  ])('R11, R13: once %s differs, nothing decodes in that epoch or in the next', (_, difference) => {
    const decoded = (double) => {
      const { adversary } = stage({ lock, double });
      const look = (view) => {
        const owned = [0, 1, 2].filter((pseudonym) => pseudonym !== view.plan.ownPseudonym);
        const rounds = adversary.rounds(3, { grants: owned.map((pseudonym) => ({ pseudonym, cells: 1 })) });
        const slots = rounds.flatMap((round) => owned.filter((pseudonym) => view.open(round, pseudonym)));
        return {
          slots: slots.length,
          wake: view.wakeBits([...rounds, ...adversary.rounds(8)], 0) !== undefined,
        };
      };
      const view = adversary.epoch();
      adversary.round(difference(view), {});
      return [look(view), look(adversary.epoch())];
    };
    expect(decoded()).toEqual(Array(2).fill({ slots: 0, wake: false }));
    expect(decoded(noLock)).toEqual(Array(2).fill({ slots: 6, wake: true }));
  });

  test("R13: a new epoch on one client's history does not bring the other's reaction out", () => {
    const attack = (world) => {
      const { adversary, alice, bob } = world;
      poison(world);
      adversary.chains.set(alice, adversary.chains.get(bob));
      adversary.epoch();
      return readReaction(world, adversary);
    };
    expect(play(attack, { lock })).toEqual(hidden(TWO_HISTORIES));
    expect(play(attack, { lock, double: historyRestarts })).toMatchObject(exposed);
  });

  describe('R13: a client that is cut off after the equivocation', () => {
    const readmit = (mark) => (world) => {
      const { adversary, network, alice } = world;
      poison(world);
      alice.cut();
      network.run(250);
      adversary.tell(alice, { type: 'group', signed: network.group.signed });
      adversary.chains.delete(alice);
      adversary.epoch({}, { [alice.name]: mark });
      // The sender's flow goes on only if the sender is Bob.
      const round = adversary.poll();
      const texts = [0, 1, 2].map((pseudonym) => adversary.view.textOf(round, pseudonym));
      return texts.join().includes(SECRET) ? world.bob : undefined;
    };
    const client = { minAnonymity: 3 };

    test('cannot be passed off as continuing', () => {
      const refusal = 'client-1: invalid: marked as continuing a history that it does not hold';
      const credulous = () =>
        patchAll('clientChannel.open', function (open, ...rest) {
          inClientChannel(this).continues = true;
          open(...rest);
        });
      expect(play(readmit('continuing'), { lock, client })).toEqual(hidden(refusal));
      expect(play(readmit('continuing'), { lock, client, double: credulous }).guesses[1]).toBe('client-2');
    });

    test('comes back as new, so that the other stops at its floor', () => {
      expect(play(readmit('new'), { lock, client })).toEqual(hidden());
      expect(play(readmit('new'), { lock }).guesses[1]).toBe('client-2');
    });
  });

  describe('R13: a client that holds two signed histories', () => {
    const broadcast = ({ adversary, network, alice }, { round, signed }) => {
      for (const datagram of cutIntoDatagrams(adversary.run, round, signed, 1472)) alice.hear(0, datagram);
      network.run(5);
    };
    const overLink = ({ adversary, alice }, message) => adversary.tell(alice, message);

    /** Alice has taken a round. Returns another for the same number, and one that follows that other. */
    function fork() {
      const world = stage({ lock });
      const { adversary, alice } = world;
      adversary.epoch();
      const before = adversary.chains.get(alice);
      adversary.round();
      const rival = adversary.sign(before, { destinations: [{ host: 'a', port: 1 }] });
      const successor = adversary.sign({ round: before.round + 1, previous: rival.history }, {});
      return { world, rival: rival.message, successor: successor.message };
    }

    test.each([
      ['rival', 'over the link', overLink],
      ['rival', 'by broadcast', broadcast],
      ['successor', 'over the link', overLink],
      ['successor', 'by broadcast', broadcast],
    ])('from a %s round %s saves the proof, says so, and stays stopped', (which, _, deliver) => {
      const { world, ...messages } = fork();
      const { adversary, network, alice, heard } = world;
      const since = heard.length;
      deliver(world, messages[which]);
      const [{ evidence }] = alice.disk.verdicts;
      expect(checkEvidence(evidence)).toMatchObject({ accused: 'relay', role: 'relay', basis: 'proof' });
      const stopped = { state: 'stopped', reason: expect.stringMatching(/signed two histories/) };
      expect(alice.status()).toMatchObject(stopped);
      for (const between of [() => {}, () => (alice.kill(), alice.start())]) {
        between();
        network.run(250);
        expect(adversary.linked(alice)).toBe(true);
        adversary.tell(alice, { type: 'group', signed: network.group.signed });
        expect(alice.status()).toMatchObject(stopped);
      }
      expect(heard.slice(since)).toEqual([]);
    });

    test.each(['rival', 'successor'])('is not made by a forged broadcast of a %s round', (which) => {
      const { world, ...messages } = fork();
      const { adversary, network, alice } = world;
      messages[which].signed[40] ^= 1;
      broadcast(world, messages[which]);
      expect(adversary.round()[0].answer).toHaveLength(1);
      expect([alice.disk.verdicts, network.closures, alice.status().state]).toEqual([[], [], 'ready']);
    });
  });

  test('R14: a channel of cover does not show the reaction to an equivocation on another', () => {
    const attack = (world) => {
      const [first, second] = world.adversaries;
      second.nextSetup = first.nextSetup;
      second.epoch();
      poison(world);
      const rounds = Array.from({ length: 6 }, () => second.poll());
      const guess = readReaction(world, second);
      // The other channel is alive and readable all the while.
      expect(
        rounds.flatMap((round) => [0, 1, 2].filter((each) => second.view.open(round, each))),
      ).toHaveLength(12);
      if (guess) return guess;
      first.exchange(
        ...first.honest.map((client) => [client, { type: 'waiting', cause: 'guard', detail: 0 }]),
      );
      const texts = Array.from({ length: 3 }, () => second.poll()).flatMap((round) =>
        [0, 1, 2].map((pseudonym) => second.view.textOf(round, pseudonym)),
      );
      return ['upset.test', 'calm.test'].flatMap((host, seat) =>
        texts.join().includes(host) ? first.honest[seat] : [],
      )[0];
    };
    const fallsBack = ({ honest }) =>
      patchAll('clientChannel.wait', function () {
        const client = honest.find((each) => clientChannelOf(each) === this);
        inClientEpoch(clientEpochOf(client, 1)).gate = clientOf(client).gate;
        inClientChannel(clientChannelOf(client, 1)).gate = clientOf(client).gate;
      });
    const channels = [{ name: 'first' }, { name: 'second' }];
    expect(play(attack, { lock, channels })).toEqual(hidden());
    expect(play(attack, { lock, channels, double: fallsBack })).toMatchObject(exposed);
  });

  test('R14: a client joins the same channels with flows as without, and a fork on one stops all', () => {
    const world = stage({ lock, channels: [{ name: 'first' }, { name: 'second' }] });
    const { adversaries, heard, honest, alice } = world;
    findSender(world);
    adversaries[1].epoch();
    const sent = (client) =>
      heard.filter(({ from }) => from === client).map(({ type, channel }) => [type, channel]);
    expect(sent(honest[0])).toEqual(sent(honest[1]));
    adversaries[1].chains.set(alice, { round: 1, previous: new Uint8Array(32) });
    adversaries[1].round();
    expect(alice.status().channels.map(({ state }) => state)).toEqual(['stopped', 'stopped']);
    expect(adversaries[0].round()[0].answer).toBeUndefined();
  });
});
