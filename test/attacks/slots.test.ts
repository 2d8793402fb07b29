import { describe, expect, test } from '@jest/globals';
import {
  clientEpochOf,
  clientOf,
  inClientChannel,
  inClientEpoch,
  inGenerator,
  patch,
  patchAll,
  patchOne,
  inPersona,
  personaOf,
} from '../../harness/inside.js';
import { Refused } from '../../harness/sim/adversary.js';
import { isBlank, known, slotIn, xor } from '../../harness/sim/view.js';
import { openRecord } from '../../src/protocol/dcnet/record.js';
import { plaintextBytes, readSlot } from '../../src/protocol/dcnet/slot.js';
import { insertTraps, trapBytes } from '../../src/protocol/dcnet/traps.js';
import { concat, isZero, toHex } from '../../src/protocol/wire/bytes.js';
import { exposed, hidden, LOCKS, play, SECRET, stage, theOne } from './stage.js';

/** All slots take their pads from one stream, in the order of their grants. */
function oneCommonStream() {
  patch(known, 'streamOf', () => 0);
  patchAll('cellCounter.place', function (place, grants) {
    const layout = place(grants);
    for (const slot of layout.slots)
      slot.firstCell = (this.used = (this.used ?? 0) + slot.cells) - slot.cells;
    return layout;
  });
  patchAll('generator.addPads', (addPads, bytes, layout) =>
    addPads(bytes, { ...layout, slots: layout.slots.map((slot) => ({ ...slot, pseudonym: 0 })) }),
  );
}

/** Once the adversary has found the busy pseudonym, slots are built by `wireOf(epoch, slot, plaintext)`. */
const slotsBecome = (wireOf) => (world) => {
  let round;
  patchAll('clientEpoch.answer', (answer, number, ...rest) => answer((round = number), ...rest));
  patchAll('generator.seal', function (seal, slot, gamma, plaintext, own) {
    if (round < 2) return seal(slot, gamma, plaintext, own);
    const { scope } = world.adversary;
    const padding = new Uint8Array(slot.cells * (scope.cellSize - 1) - plaintext.length);
    const traps = trapBytes(inGenerator(this).trapSecrets[0], scope.cellSize, slot.firstCell, slot.cells);
    const inClear = insertTraps(concat([padding, plaintext]), traps, scope.cellSize);
    return wireOf(inClear, plaintext, world.adversary.random);
  });
};

/** Echoes a wrong slot to one client, which accuses if it is the owner. Returns the slots that follow. */
function wrongEcho({ adversary, user }) {
  const view = adversary.epoch();
  user.visit();
  const { pseudonym, round } = adversary.findTraffic(SECRET);
  const wire = view.combine(round, pseudonym);
  const echoing = (bytes) => ({ records: [view.record(pseudonym, { echo: { firstCell: 0, wire: bytes } })] });
  adversary.round(echoing(wire.map(() => 0xff)), echoing(wire));
  const later = adversary.rounds(14, { grants: [{ pseudonym, cells: 1 }] });
  return later.map((each) => view.contentOf(each, pseudonym));
}

describe.each(LOCKS)('with %s', (lock) => {
  test('R6: different grants for different clients show noise whoever the owner is', () => {
    const attack = ({ adversary, honest, user }) => {
      const view = adversary.epoch();
      user.visit();
      const { pseudonym } = adversary.findTraffic(SECRET);
      const [busy, empty] = [pseudonym, view.plan.ownPseudonym].map((each) => ({
        grants: [{ pseudonym: each, cells: 1 }],
      }));
      // One client is told that the cells are the sender's, the other that they are Mallory's.
      return theOne(honest, (_, seat) => {
        const round = seat === 0 ? adversary.round(busy, empty) : adversary.round(empty, busy);
        const slots = round.map(({ layout }) => layout.slots[0]);
        const sum = xor(...round.map((shown, i) => view.strip(shown, slots[i].pseudonym)));
        const pads = slots.map(
          (slot) => view.fromGuard(known.streamOf(slot.pseudonym), slot.firstCell, 1).pads,
        );
        return ![...pads, xor(...pads)].some((each) => isBlank(xor(sum, each)));
      });
    };
    expect(play(attack, { lock })).toEqual(hidden());
    expect(play(attack, { lock, double: oneCommonStream })).toMatchObject(exposed);
  });

  test('R7: a wrong echo for one client draws no accusation that the relay can see', () => {
    const attack = (world) => {
      const room = plaintextBytes(world.adversary.scope, 1);
      const kinds = wrongEcho(world).map((content) => {
        try {
          return readSlot(content.subarray(-room)).kind;
        } catch {
          throw new Refused('the slot is sealed');
        }
      });
      return kinds.includes('accusation') ? world.alice : world.bob;
    };
    expect(play(attack, { lock })).toEqual(hidden());
    expect(play(attack, { lock, double: slotsBecome((inClear) => inClear) })).toMatchObject(exposed);
  });

  test('R7: a slot with nothing to say looks like one with an accusation', () => {
    const attack = (world) => {
      const blank = wrongEcho(world).map(isBlank);
      if (!blank.includes(true)) return undefined;
      return blank.includes(false) ? world.alice : world.bob;
    };
    const emptyWhenIdle = slotsBecome(({ length }, plaintext, random) =>
      isZero(plaintext) ? new Uint8Array(length) : random(length),
    );
    expect(play(attack, { lock })).toEqual(hidden());
    expect(play(attack, { lock, double: emptyWhenIdle })).toMatchObject(exposed);
  });

  test('R7: a client with no traffic fills each of its slots, under a fresh key', () => {
    const { adversary } = stage({ lock });
    const view = adversary.epoch();
    const owned = [0, 1, 2].filter((pseudonym) => pseudonym !== view.plan.ownPseudonym);
    const slots = [adversary.poll(), adversary.poll()].flatMap((round) => owned.map((each) => [round, each]));
    for (const slot of slots)
      expect(view.open(...slot)).toMatchObject({ kind: 'packet', length: 0, backlog: 0 });
    expect(new Set(slots.map((slot) => toHex(view.gammaOf(...slot)))).size).toBe(4);
  });

  describe('R9', () => {
    const junkFor = (view, pseudonym, random) => [
      () => ({ pseudonym, sealed: new Uint8Array(0) }),
      () => ({ pseudonym, sealed: random(300) }),
      () => view.record(pseudonym, { packet: Uint8Array.of(9, 9) }),
      () => view.record(pseudonym, { packet: concat([Uint8Array.of(0), random(200)]) }),
      () => view.record(pseudonym, { echo: { firstCell: 0, wire: random(768) } }),
      () => view.record(pseudonym, { echo: { firstCell: 2 ** 47, wire: random(1) } }),
    ];

    /** Sends the same junk to everybody, and looks for the client that does not just answer each round at once. */
    const flinching =
      (befall = () => {}, flood = 0) =>
      ({ adversary, heard, honest, user }) => {
        const view = adversary.epoch();
        user.visit();
        const { pseudonym } = adversary.findTraffic(SECRET);
        befall(user.client);
        const since = heard.length;
        const bulk = { pseudonym, sealed: new Uint8Array(flood) };
        const junk = [...junkFor(view, pseudonym, adversary.random), ...Array(6).fill(() => bulk)];
        const grants = [{ pseudonym, cells: 1 }];
        const rounds = junk.map((make) => adversary.round({ records: [make()], grants }));
        const traces = honest.map((client) =>
          heard
            .slice(since)
            .flatMap(({ from, type, round, bytes, at }) =>
              from === client ? `${type} ${round} ${bytes?.length} ${at}` : [],
            ),
        );
        if (String(traces[0]) !== String(traces[1]))
          return theOne(honest, (_, seat) => traces[seat].length !== junk.length);
        // Had the owner changed a byte outside its slot and wake bit, or gone quiet, these would not decode.
        expect(rounds.every((round) => view.open(round, pseudonym))).toBe(true);
        expect(view.wakeBits(rounds, view.plan.ownPseudonym)).not.toContain(1);
        return undefined;
      };

    test('junk for one pseudonym changes nothing that a client sends outside its slot', () => {
      const hangsUp = ({ honest }) =>
        patchAll('persona.read', function (read, message) {
          try {
            openRecord(inPersona(this).recordSecret, message.round, Buffer.from(message.record));
          } catch {
            honest.find((client) => personaOf(client) === this).cut();
          }
          read(message);
        });
      expect(play(flinching(), { lock })).toEqual(hidden());
      expect(play(flinching(), { lock, double: hangsUp })).toMatchObject(exposed);
    });

    test('a stalled application thread and its full mailbox change nothing either', () => {
      const stall = (client) => {
        client.applicationLife.freeze();
        const { mailbox } = clientOf(client);
        while (mailbox.reserve(2 ** 20));
        mailbox.release(20_000);
        while (mailbox.reserve(30_000));
      };
      const waitsForIt = () =>
        patchAll('clientChannel.take', function (take, ...rest) {
          return inClientChannel(this).mailboxWords[0] > 0 || take(...rest);
        });
      expect(play(flinching(stall, 20_000), { lock })).toEqual(hidden());
      expect(play(flinching(stall), { lock, double: waitsForIt })).toMatchObject(exposed);
    });
  });

  describe('R10', () => {
    /** Each client's calls on the way to its answer, with their sizes, and then what its application does. */
    function callsIn(grantsFor) {
      const { adversary, honest, user } = stage({
        lock,
        double: ({ honest }) => honest.forEach(watchRandom),
      });
      const view = adversary.epoch();
      user.visit();
      const { pseudonym } = adversary.findTraffic(SECRET);
      user.visit();
      const logs = honest.map((client) => {
        const log = (client.calls = []);
        const { gate, generator, outbox } = inClientEpoch(clientEpochOf(client));
        const watch = (holder, name, size = () => 0) =>
          patchOne(
            holder,
            name,
            (call, ...rest) => (log.push([name.split('.')[1], size(...rest)]), call(...rest)),
          );
        // All clients in this process share the lock, so each gets a stand-in of its own to watch.
        const ownLock = (inGenerator(generator).lock = Object.create(inGenerator(generator).lock));
        watch(ownLock, 'lock.lock', (bytes) => bytes.length);
        watch(generator, 'generator.seal', (slot) => slot.cells);
        for (const name of ['addPads', 'addMasks'])
          watch(generator, `generator.${name}`, (bytes) => bytes.length);
        watch(gate, 'gate.wantsSlot');
        watch(outbox, 'outbox.fill');
        watch(gate, 'gate.deliver');
        watch(personaOf(client), 'persona.read');
        client.outgoing = ({ type, bytes }) => void log.push([type, bytes.length]);
        return log;
      });
      const round = adversary.round({
        grants: grantsFor(pseudonym, view.plan.ownPseudonym),
        records: [view.record(pseudonym, {})],
      });
      expect(slotIn(round[0], pseudonym)).toBeDefined();
      return logs;
    }

    function watchRandom(client) {
      const { random } = client;
      client.random = (length) => (client.calls?.push(['random', length]), random(length));
    }

    test('the owner and the other make the same calls with the same sizes, and the record is opened last', () => {
      const [owner, other] = callsIn((pseudonym) => [{ pseudonym, cells: 3 }]);
      expect(owner).toEqual([...other, ['read', 0]]);
      expect(other).toContainEqual(['seal', 3]);
      expect(other.slice(-2).map(([name]) => name)).toEqual(['answer', 'deliver']);
    });

    test.each([
      ['has a small one', () => true],
      ['has none', (pseudonym, busy, mallorys) => pseudonym === busy || pseudonym === mallorys],
    ])('among slots of different sizes, both seal as many slots and cells if the other %s', (_, granted) => {
      const grants = (busy, mallorys) =>
        [0, 1, 2]
          .filter((pseudonym) => granted(pseudonym, busy, mallorys))
          .map((pseudonym) => ({ pseudonym, cells: pseudonym === busy ? 9 : 2 }));
      const [owner, other] = callsIn(grants).map((log) => log.filter(([name]) => name !== 'read'));
      const cells = (log) => log.reduce((total, [name, size]) => total + (name === 'seal' ? size : 0), 0);
      const others = (log) => log.map(([name, size]) => (name === 'seal' ? name : [name, size]));
      expect(others(owner)).toEqual(others(other));
      expect([cells(owner), cells(other)]).toEqual([10, 10]);
    });
  });
});
