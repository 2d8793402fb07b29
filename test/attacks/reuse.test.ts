import { describe, expect, test } from '@jest/globals';
import {
  inClientChannel,
  inClientEpoch,
  inGuardSchedule,
  inHistory,
  patch,
  patchAll,
} from '../../harness/inside.js';
import { Refused } from '../../harness/sim/adversary.js';
import { isBlank, known, slotIn, xor } from '../../harness/sim/view.js';
import { add } from '../../src/protocol/crypto/curve.js';
import { keyOf } from '../../src/protocol/dcnet/pads.js';
import { runJob } from '../../src/protocol/host/jobs.js';
import { firstInput } from '../../src/protocol/setup/chain.js';
import { equal, toHex } from '../../src/protocol/wire/bytes.js';
import { exposed, hidden, LOCKS, play, SECRET, stage, theOne } from './stage.js';

/** Pad keys come from the shared secret alone, as in the paper. */
function unboundPads() {
  const padKey = (shared) => keyOf('pad', { id: new Uint8Array(32) }, shared);
  patch(known, 'padKey', (_, epoch, shared) => padKey(shared));
  patchAll('clientEpoch.answer', function (answer, ...rest) {
    const epoch = inClientEpoch(this);
    epoch.padSecrets = epoch.prepared.pairSecrets.slice(0, 2).map(padKey);
    return answer(...rest);
  });
  patchAll('guardSchedule.activate', function (activate, message) {
    activate(message);
    const schedule = inGuardSchedule(this);
    schedule.padKeys = message.members.map((seat) => padKey(schedule.pairSecrets[2 + seat]));
  });
}

/** The guard keeps these parts of its first turn for every later one. */
function repeatsItself(guard, ...parts) {
  let first;
  guard.job = (job) => {
    if (job.name !== 'takeTurn') return undefined;
    first ??= structuredClone(job);
    const { output } = runJob(job);
    const same = runJob({ ...job, seed: Uint8Array.from(first.seed) }).output;
    const old = runJob(structuredClone(first)).output;
    if (parts.includes('shuffle'))
      Object.assign(output, { output: same.output, shuffleSecret: same.shuffleSecret });
    if (parts.includes('pad')) Object.assign(output, { pad: old.pad, padSecret: old.padSecret });
    return { output };
  };
}

/** Given the honest guard's pads for a group of just one client and Mallory, strips that client's answer. */
const withPadsFrom = (smallGroup) => (world) => {
  const { adversary, user } = world;
  const view = adversary.epoch();
  user.visit();
  const { pseudonym, round } = adversary.findTraffic(SECRET);
  const { cells, firstCell } = slotIn(round[0], pseudonym);
  const pads = smallGroup(world, view.plan, pseudonym, firstCell, cells);
  const blank = round.map((shown, seat) => isBlank(xor(view.strip(shown, pseudonym), pads[seat])));
  // Only a blank shows that the pads were the right ones.
  return blank.includes(true) ? theOne(round, (_, seat) => !blank[seat])?.client : undefined;
};

const bytesOf = (shown, pseudonym, answer = shown.answer) => {
  const { start, end } = slotIn(shown, pseudonym);
  if (!answer) throw new Refused('no second answer');
  return answer.subarray(start, end);
};

describe.each(LOCKS)('with %s', (lock) => {
  test("R3: a ticket replayed into a group of accomplices gets other pads than its owner's", () => {
    const attack = withPadsFrom(({ adversary, guard }, plan, pseudonym, firstCell, cells) => {
      // A stream for each of three pseudonyms needs three seats: the other honest ticket sits out.
      return [0, 1].map((seat) => {
        const replay = adversary.setUp({ tickets: plan.tickets.slice(0, 2), clients: [] });
        const pads = adversary.activate(replay, [seat, 2]).fromGuard(pseudonym, firstCell, cells).pads;
        adversary.tell(guard, { type: 'discard', setup: replay.setup });
        return pads;
      });
    });
    const longTermKey = ({ guard }) => repeatsItself(guard, 'pad');
    expect(play(attack, { lock })).toEqual(hidden());
    expect(play(attack, { lock, double: longTermKey })).toEqual(hidden());
    expect(play(attack, { lock, double: unboundPads })).toEqual(hidden());
    expect(play(attack, { lock, double: (world) => (longTermKey(world), unboundPads()) })).toMatchObject(
      exposed,
    );
  });

  test('R4: a guard activates a schedule once', () => {
    const attack = withPadsFrom(({ adversary }, plan, pseudonym, firstCell, cells) =>
      [0, 1].map((seat) => adversary.activate(plan, [seat, 2]).fromGuard(pseudonym, firstCell, cells).pads),
    );
    const activatesAgain = () => {
      unboundPads();
      patchAll('guardSchedule.activate', function (activate, message) {
        inGuardSchedule(this).stage = this.signed ??= inGuardSchedule(this).stage;
        activate(message);
      });
    };
    const refusal = 'guard-1: replayed: a schedule is activated once, after it is signed';
    expect(play(attack, { lock })).toEqual(hidden(refusal));
    expect(play(attack, { lock, double: activatesAgain })).toMatchObject(exposed);
  });

  test('R4: a guard shuffles no second input with the same scalar', () => {
    const attack =
      (sameSetup) =>
      ({ adversary, guard, alice, bob, user }) => {
        const { plan } = adversary.epoch();
        user.visit();
        const busy = plan.chain[0].output.keys[plan.permutations[1][adversary.findTraffic(SECRET).pseudonym]];
        const { base, keys } = firstInput(plan.tickets);
        const shuffleOf = (kept) => {
          const input = { base, keys: keys.map((key, seat) => (seat === kept ? key : add(key, base))) };
          const setup = sameSetup ? plan.setup : adversary.nextSetup();
          return adversary.ask(guard, { type: 'shuffle', setup, input }, 'shuffled').output.keys;
        };
        return theOne([alice, bob], (_, seat) => shuffleOf(seat).some((key) => equal(key, busy)));
      };
    expect(play(attack(true), { lock })).toEqual(
      hidden('guard-1: replayed: a second shuffle for one set-up'),
    );
    expect(play(attack(false), { lock })).toEqual(hidden());
    const double = ({ guard }) => repeatsItself(guard, 'shuffle');
    expect(play(attack(false), { lock, double })).toMatchObject(exposed);
  });

  test('R4: a client opens one epoch with a ticket, so its pads never repeat', () => {
    const attack = ({ adversary, user }) => {
      const view = adversary.epoch();
      user.visit();
      const { pseudonym, round } = adversary.findTraffic(SECRET);
      adversary.open(view);
      const differs = (shown, seat) =>
        !isBlank(xor(bytesOf(shown, pseudonym), bytesOf(round[seat], pseudonym)));
      return theOne(adversary.poll(3), differs)?.client;
    };
    const keepsSchedules = () =>
      patchAll('tickets.prepared', function (prepared, id) {
        return structuredClone((this.kept ??= prepared(id)));
      });
    const refusal = 'replayed: an epoch opens a schedule that is unknown or used';
    expect(play(attack, { lock })).toEqual(hidden(`client-1: ${refusal}`, `client-2: ${refusal}`));
    expect(play(attack, { lock, double: keepsSchedules })).toMatchObject(exposed);
  });

  test('R4: a ticket enters no second schedule', () => {
    const { adversary, alice, network } = stage({ lock });
    const { setup, tickets } = adversary.setUp();
    const { schedule } = adversary.setUp({ tickets: tickets.slice(0, 2), clients: [] });
    expect(adversary.tell(alice, { type: 'schedule', setup, schedule, signatures: [] })).toEqual([]);
    expect(network.closures).toMatchObject([
      { by: alice.name, reason: expect.stringMatching(/no unused ticket/) },
    ]);
  });

  test('R8: a round that is sent again gets no second answer', () => {
    const attack = ({ adversary, user }) => {
      adversary.epoch();
      user.visit();
      const { pseudonym, round } = adversary.findTraffic(SECRET);
      return theOne(round, (shown) => {
        const again = adversary.ask(shown.client, shown.message, 'answer').bytes;
        return !equal(bytesOf(shown, pseudonym, again), bytesOf(shown, pseudonym));
      })?.client;
    };
    const answersAgain = () => {
      patchAll('cellCounter.place', function (place, grants) {
        return (this.last = grants ? place(grants) : this.last);
      });
      patchAll('clientChannel.compare', function (_, history, round) {
        const { epoch, relay } = inClientChannel(this);
        const { bytes } = epoch.answer(round, inHistory(history).hash, epoch.draft(undefined));
        relay.send({ type: 'answer', channel: 0, round, lag: 0, asideLag: 0, bytes });
      });
    };
    expect(play(attack, { lock })).toEqual(hidden());
    expect(play(attack, { lock, double: answersAgain })).toMatchObject(exposed);
  });

  test('R8: a round that comes early is answered only after the one before it', () => {
    const { adversary, alice } = stage({ lock });
    adversary.epoch();
    const first = adversary.sign(adversary.chains.get(alice), {});
    const second = adversary.sign({ round: 2, previous: first.history }, {});
    expect(adversary.tell(alice, second.message)).toEqual([]);
    expect(adversary.tell(alice, first.message).map(({ round }) => round)).toEqual([1, 2]);
  });

  test('R8: data that is sent again goes in a new slot under a new key', () => {
    const { adversary, user } = stage({ lock });
    const view = adversary.epoch();
    user.visit();
    const { pseudonym, round } = adversary.findTraffic(SECRET);
    adversary.round({ records: [view.record(pseudonym, { packet: Uint8Array.of(1) })] });
    adversary.rounds(8);
    const again = adversary.findTraffic(SECRET).round;
    expect(slotIn(again[0], pseudonym).firstCell).toBe(3);
    expect(toHex(view.gammaOf(again, pseudonym))).not.toBe(toHex(view.gammaOf(round, pseudonym)));
  });
});
