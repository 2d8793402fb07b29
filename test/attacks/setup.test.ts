import { describe, expect, test } from '@jest/globals';
import { inClient, patchAll } from '../../harness/inside.js';
import { isBlank, partyOf } from '../../harness/sim/view.js';
import { signStatement } from '../../src/protocol/blame/statement.js';
import { add, multiply, subtract } from '../../src/protocol/crypto/curve.js';
import { openGroup } from '../../src/protocol/group/file.js';
import { EMPTY, equal } from '../../src/protocol/wire/bytes.js';
import { exposed, hidden, LOCKS, overlook, play, SECRET, stage, theOne } from './stage.js';

const negate = (point) => subtract(new Uint8Array(32), point);

/** What a client would take from a schedule if it checked nothing. */
function credulously({ schedule, ticket, shuffleSecrets, padSecret }) {
  const { tickets, guardKeys, pseudonyms, downstream, trap } = schedule;
  const padKeys = [...guardKeys, ...tickets.map(({ pad }) => pad.key)];
  return {
    seat: tickets.findIndex(({ identity }) => equal(identity, ticket.identity)),
    pseudonyms: shuffleSecrets.map((shuffleSecret) => ({
      pseudonym: pseudonyms.keys.findIndex((key) => equal(key, multiply(shuffleSecret, pseudonyms.base))),
      recordSecret: multiply(shuffleSecret, downstream.key),
      trapSecret: multiply(shuffleSecret, trap.key),
    })),
    pairSecrets: padKeys.map((key) => (equal(key, ticket.pad.key) ? EMPTY : multiply(padSecret, key))),
  };
}

const clientsOverlook =
  (detail) =>
  ({ honest }) =>
    honest.forEach((client) => overlook(client, 'acceptAsClient', detail, credulously));
const guardOverlooks =
  (detail) =>
  ({ guard }) =>
    overlook(guard, 'acceptAsGuard', detail);

/** With both permutations in its hands, the adversary follows the busy pseudonym back to its ticket. */
const traceBack =
  (cheat) =>
  ({ adversary, honest, user }) => {
    const { permutations } = adversary.epoch(cheat).plan;
    user.visit();
    return honest[permutations[0][permutations[1][adversary.findTraffic(SECRET).pseudonym]]];
  };

describe.each(LOCKS)('with %s', (lock) => {
  test('R1: a relay that leaves the honest guard out gets no epoch', () => {
    const attack = traceBack({ alone: true });
    expect(play(attack, { lock })).toEqual(hidden('client-1: invalid: a guard has not signed the schedule'));
    expect(play(attack, { lock, double: clientsOverlook(/has not signed/) })).toMatchObject(exposed);
  });

  test('R1: a group file that drops a guard waits for the user', () => {
    const offer = (double) => {
      const world = stage({ lock, double });
      const { network, adversary, alice } = world;
      const file = network.sign({ guards: network.group.guards.slice(1) });
      const joins = () => {
        network.run(250);
        return adversary.tell(alice, { type: 'group', signed: file.signed }).map(({ type }) => type);
      };
      adversary.tell(alice, { type: 'group', signed: file.signed });
      return { ...world, file, joins };
    };
    const { alice, file, joins, heard, network } = offer();
    expect(joins()).toEqual([]);
    expect(alice.status()).toMatchObject({
      state: 'waiting',
      serial: 1,
      reason: expect.stringMatching(/drops a guard/),
    });
    expect(alice.disk.group.serial).toBe(1);
    const acceptedAt = network.clock.now();
    alice.join(file);
    joins();
    expect(heard.at(-1)).toMatchObject({ type: 'join', at: expect.closeTo(acceptedAt, -1) });
    expect(alice.status().serial).toBe(2);

    const takesAnyFile = () =>
      patchAll('client.weigh', function (weigh, signed) {
        if (openGroup(signed).serial > inClient(this).group.serial) this.regroup(openGroup(signed));
        else weigh(signed);
      });
    const careless = offer(takesAnyFile);
    careless.joins();
    expect([careless.alice.status().serial, careless.heard.at(-1).type]).toEqual([2, 'join']);
  });

  test("R2: twice a victim's shuffle key does not mark the victim's pseudonym", () => {
    const attack = ({ adversary, alice, bob, user }) => {
      const ticket = (own, [{ shuffle }]) => ({
        ...own,
        shuffle: shuffle.map(({ key, proof }) => ({ key: add(key, key), proof })),
      });
      const { keys } = adversary.epoch({ ticket }).plan.schedule.pseudonyms;
      user.visit();
      const busy = keys[adversary.findTraffic(SECRET).pseudonym];
      return keys.some((key) => equal(key, add(busy, busy))) ? alice : bob;
    };
    expect(play(attack, { lock })).toEqual(
      hidden('guard-1: invalid: a shuffle key lacks its proof of possession'),
    );
    expect(play(attack, { lock, double: guardOverlooks(/shuffle key lacks/) })).toMatchObject(exposed);
  });

  test("R2: a multiple of the honest guard's pad key does not get its secrets out of blame", () => {
    const attack = ({ adversary, network, honest, user }) => {
      const view = adversary.epoch({ pad: (_, theirs) => ({ ...theirs, key: negate(theirs.key) }) });
      const position = { stream: 0, index: 0, bit: 0 };
      const lie = { party: 1, about: 'bit', position, values: Array(3).fill(Uint8Array.of(2)) };
      const against = signStatement(view.epoch, lie, network.guards[1].identity);
      honest.forEach((client, seat) => {
        const { reveal } = adversary.ask(
          client,
          { type: 'confront', setup: view.plan.setup, against },
          'reveal',
        );
        view.learn(1, partyOf(seat), reveal.shared);
        view.learn(0, partyOf(seat), negate(reveal.shared));
      });
      user.visit();
      const { pseudonym, round } = adversary.findTraffic(SECRET);
      return theOne(round, (shown) => !isBlank(view.strip(shown, pseudonym)))?.client;
    };
    expect(play(attack, { lock })).toEqual(
      hidden('guard-1: invalid: a pad key lacks its proof of possession'),
    );
    expect(play(attack, { lock, double: guardOverlooks(/pad key lacks/) })).toMatchObject(exposed);
  });

  test("R2: the relay's keys on the first base are refused by the guard, and by each client itself", () => {
    const attack = ({ adversary, honest, user }) => {
      const view = adversary.epoch({ keysOn: (first) => first });
      user.visit();
      const round = adversary.poll(3);
      const fits = (seat) => (pseudonym) =>
        view.textOf(round, pseudonym, view.plan.keys.trapSecrets[seat])?.includes(SECRET);
      return theOne(honest, (_, seat) => [0, 1, 2].some(fits(seat)));
    };
    const refusal = 'invalid: a downstream key lacks its proof of possession';
    const laxGuard = guardOverlooks(/downstream key lacks/);
    const allLax = (world) =>
      [laxGuard, clientsOverlook(/downstream key lacks/)].forEach((each) => each(world));
    expect(play(attack, { lock })).toEqual(hidden(`guard-1: ${refusal}`));
    expect(play(attack, { lock, double: laxGuard })).toEqual(hidden(`client-1: ${refusal}`));
    expect(play(attack, { lock, double: allLax })).toMatchObject(exposed);
  });

  test("R5: a well-proved shuffle of the relay's own in the guard's place is not signed", () => {
    const attack = traceBack({ swap: true });
    expect(play(attack, { lock })).toEqual(
      hidden("guard-1: invalid: the chain does not hold this guard's step"),
    );
    expect(play(attack, { lock, double: guardOverlooks(/this guard's step/) })).toMatchObject(exposed);
  });

  test('R5: a chain that does not start at the tickets is not signed', () => {
    const attack = ({ adversary, alice, bob, user }) => {
      const input = ({ base, keys: [first, second] }) => ({ base, keys: [first, second, add(first, first)] });
      const { keys } = adversary.epoch({ input }).plan.schedule.pseudonyms;
      user.visit();
      const busy = keys[adversary.findTraffic(SECRET).pseudonym];
      return keys.some((key) => equal(key, add(busy, busy))) ? alice : bob;
    };
    expect(play(attack, { lock })).toEqual(
      hidden("guard-1: invalid: the chain does not hold this guard's step"),
    );
    expect(play(attack, { lock, double: guardOverlooks(/this guard's step/) })).toMatchObject(exposed);
  });
});
