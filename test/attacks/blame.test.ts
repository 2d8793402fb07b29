/**
 * A relay that misuses blame. Each attack runs twice: against the real roles it finds nobody, and against a double
 * that lacks the rule it finds the sender.
 */
import { describe, expect, test } from '@jest/globals';
import {
  accuserKeysOf,
  clientEpochOf,
  inAccuser,
  inApplication,
  inClientEpoch,
  patchOne,
  relayEpochOf,
  viewOf,
} from '../../harness/inside.js';
import { checkSigned, keysOf, valueFor } from '../../src/protocol/blame/statement.js';
import { checkWarrant, makeTrapWarrant, proveAccusation } from '../../src/protocol/blame/warrant.js';
import {
  add,
  BASE,
  hashToPoint,
  hashToScalar,
  multiply,
  sum,
  sumScalars,
} from '../../src/protocol/crypto/curve.js';
import { transcript } from '../../src/protocol/crypto/transcript.js';
import { sumMasks } from '../../src/protocol/dcnet/lock/mask-stream.js';
import { tagBase, tagScalar } from '../../src/protocol/dcnet/lock/tag-math.js';
import { keyOf, sumStreams, WAKE } from '../../src/protocol/dcnet/pads.js';
import { sealRecord } from '../../src/protocol/dcnet/record.js';
import { trapBytes } from '../../src/protocol/dcnet/traps.js';
import { bitAt, equal, xorInto } from '../../src/protocol/wire/bytes.js';
import { Attacker, oddOneOut } from '../blame/attacker.js';
import { inAnswers } from '../blame/cheats.js';
import { falseAt, refusalOf, statementBy, trapIn, trapWarrant, wakeTrapIn } from '../blame/court.js';
import { LOCKS } from '../blame/scene.js';

const SENDER = 'client-2';
const REAL = () => undefined;
const invert = (bytes) => bytes.map((byte) => ~byte);

/** Has each client answer this job with `output(input, client)`, unless that is null. */
const replacing = (name, output) => (attacker) => {
  for (const client of attacker.clients) {
    const real = client.job;
    client.job = (job) => {
      const own = job.name === name ? output(job.input, client) : null;
      return own === null ? real(job) : { output: own };
    };
  }
};

describe.each(LOCKS)('R15, with %s', (lock) => {
  const takesAnyWarrant = replacing('checkWarrant', () => undefined);

  const WARRANTS = {
    'an accusation that the relay signed itself'(attacker) {
      const { epoch, current, relay } = attacker;
      const [position] = attacker.ones();
      const keys = {
        epochId: epoch.id,
        base: epoch.schedule.pseudonyms.base,
        pseudonymSecret: current.keys.trapSecret,
      };
      return {
        position,
        pseudonym: position.stream,
        trap: undefined,
        proof: proveAccusation(keys, position, relay.random),
      };
    },
    "an accomplice's accusation of the sender's slot"(attacker) {
      const [position] = attacker.ones();
      const keys = accuserKeysOf(attacker.clients[2]);
      return {
        position,
        pseudonym: keys.pseudonym,
        trap: undefined,
        proof: proveAccusation(keys, position, attacker.relay.random),
      };
    },
    'the true trap key with a bit that the owner sent as 1': (attacker) =>
      trapWarrant(attacker.network, attacker.ones()[0]),
    'a trap key that the relay chose to fit a bit'(attacker) {
      const { epoch, relay, slot } = attacker;
      for (;;) {
        const trapSecret = hashToScalar(relay.random(32));
        const key = keyOf(
          'trap',
          epoch,
          multiply(trapSecret, epoch.schedule.pseudonyms.keys[slot.pseudonym]),
        );
        const [byte] = trapBytes(key, epoch.scope.cellSize, slot.firstCell, 1);
        const position = attacker
          .ones()
          .find(({ index, bit }) => index === slot.firstCell && bit >> 3 === byte);
        if (position)
          return makeTrapWarrant({ epoch, pseudonym: slot.pseudonym, position, trapSecret }, relay.random);
      }
    },
    'a valid warrant replayed from the last epoch'(attacker) {
      const { network } = attacker;
      const { epoch, current, relay } = attacker;
      const { trapSecret, trapSecrets } = structuredClone(current.keys);
      network.run(1500);
      const ended = relayEpochOf(network);
      ended.end();
      network.until(() => relayEpochOf(network) && relayEpochOf(network) !== ended);
      network.run(10);
      attacker.watch();
      const { pseudonym } = attacker.slot;
      const key = keyOf('trap', epoch, trapSecrets[pseudonym]);
      const wasTrap = ({ index, bit }) => bit >> 3 === trapBytes(key, epoch.scope.cellSize, index, 1)[0];
      const position = attacker.ones().find(wasTrap);
      const warrant = makeTrapWarrant({ epoch, pseudonym, position, trapSecret }, relay.random);
      expect(refusalOf(() => checkWarrant({ epoch, warrant }))).toBe('accepted');
      return warrant;
    },
  };

  test.each(Object.keys(WARRANTS))('%s opens no bit', (name) => {
    const attack = (prepare) => {
      const attacker = new Attacker(lock, { prepare });
      attacker.serve(WARRANTS[name](attacker));
      return attacker;
    };
    const real = attack(REAL);
    expect([real.senderByBits(), real.statements.length]).toEqual([undefined, 0]);
    expect(attack(takesAnyWarrant).senderByBits()).toBe(SENDER);
  });

  test('a valid warrant opens a bit that shows nobody, and the epoch then carries nothing', () => {
    const attacker = new Attacker(lock);
    const { network, slot, clients, rounds } = attacker;
    network.relay.freeze();
    network.run(30);
    attacker.serve(trapWarrant(network, trapIn(network, slot.pseudonym, slot.firstCell)));
    expect([attacker.senderByBits(), attacker.statements.length]).toEqual([undefined, 5]);
    const last = rounds.at(-1);
    for (const client of clients) attacker.dictate(client, last, [[]]);
    expect(clients.map((client) => attacker.answerOf(client, last.round + 1).length)).toEqual([0, 0, 0]);
  });

  test('a second warrant in one epoch opens no bit, whether valid or not', () => {
    const attack = (second, between = REAL) => {
      const attacker = new Attacker(lock);
      const { network, slot } = attacker;
      const trap = trapIn(network, slot.pseudonym, slot.firstCell);
      const warrants = [trap, second(attacker, trap)].map((position) => trapWarrant(network, position));
      network.relay.freeze();
      attacker.serve(warrants[0]);
      between(attacker);
      attacker.serve(warrants[1]);
      return [attacker.senderByBits(), attacker.statements.length];
    };
    const one = (attacker) => attacker.ones()[0];
    // The double holds that one good warrant has opened the epoch to inspection.
    const staysOpen = (attacker) => {
      takesAnyWarrant(attacker);
      for (const client of attacker.clients) inClientEpoch(clientEpochOf(client)).warrantsServed = 0;
    };
    expect(attack((_, trap) => ({ ...trap, bit: trap.bit + 1 }))).toEqual([undefined, 5]);
    expect(attack(one)).toEqual([undefined, 5]);
    expect(attack(one, staysOpen)[0]).toBe(SENDER);
  });

  test('a false echo draws an accusation only of a bit that the owner sent as 0', () => {
    const attack = (double) => {
      const attacker = new Attacker(lock);
      const { network, current, slot, tally } = attacker;
      const accusations = [];
      patchOne(current.blame, 'blame.accused', (_, warrant) => accusations.push(warrant));
      network.run(100);
      for (const accuser of attacker.clients.flatMap((each) => inApplication(each.application).accuser ?? []))
        double(accuser);
      const wire = invert(tally.sum.subarray(slot.start, slot.end));
      current.echoes.set(slot.pseudonym, { firstCell: slot.firstCell, wire });
      network.until(() => accusations.length > 0);
      attacker.serve(accusations[0]);
      return [attacker.senderByBits(), attacker.statements.length];
    };
    // With both sides inverted, the accuser picks a 1 that is said to have arrived as 0.
    const accusesLoweredBits = (accuser) => {
      const { sent } = inAccuser(accuser);
      patchOne(accuser, 'accuser.compare', (compare, { firstCell, wire }, ...rest) => {
        sent.set(firstCell, invert(sent.get(firstCell)));
        compare({ firstCell, wire: invert(wire) }, ...rest);
      });
    };
    expect(attack(REAL)).toEqual([undefined, 5]);
    expect(attack(accusesLoweredBits)).toEqual([SENDER, 5]);
  });
});

describe.each(LOCKS)('R16, with %s', (lock) => {
  const reveal = ({ epoch, party, padSecret, against: { statement } }) => {
    const shared = multiply(padSecret, keysOf(epoch, statement.party).padKey);
    return { party, other: statement.party, shared, proof: new Uint8Array(64) };
  };
  const needsNoContradiction = replacing(
    'revealAgainst',
    (input) => (checkSigned(input.epoch, input.against), reveal(input)),
  );
  const needsNoSignature = replacing('revealAgainst', reveal);

  function confront(prepare, statementFor) {
    const attacker = new Attacker(lock, { prepare });
    const { network, slot, clients, guards } = attacker;
    const position = trapIn(network, slot.pseudonym, slot.firstCell);
    network.relay.freeze();
    attacker.serve(trapWarrant(network, position));
    const [honest] = attacker.statementsBy(guards[0]);
    for (const client of clients) {
      const lie = falseAt(attacker.partyOf(client) - guards.length);
      const accomplice = statementBy(guards[1], { position }, lie);
      attacker.tell([client], { type: 'confront', against: statementFor({ honest, lie, accomplice }) });
    }
    return [attacker.senderByPads(), attacker.reveals.map(({ other }) => other)];
  }

  test("the honest guard's true statement opens no pair secret", () => {
    const truth = ({ honest }) => honest;
    expect(confront(REAL, truth)).toEqual([undefined, []]);
    expect(confront(needsNoContradiction, truth)[0]).toBe(SENDER);
  });

  test("a lie put into the honest guard's mouth opens no pair secret", () => {
    const forged = ({ honest, lie }) => ({ ...honest, statement: lie(honest.statement) });
    expect(confront(REAL, forged)).toEqual([undefined, []]);
    expect(confront(needsNoSignature, forged)[0]).toBe(SENDER);
  });

  test("an accomplice's lie opens only the secrets that the accomplice had", () => {
    expect(confront(REAL, ({ accomplice }) => accomplice)).toEqual([undefined, [1, 1, 1]]);
  });

  /**
   * Only one of two clients gets an echo for the pseudonym; if it is the owner, it soon wakes to accuse. Their two
   * histories make their true statements on a mask differ, which the relay offers as a contradiction.
   */
  function equivocate(prepare, sender, seed = 1) {
    const attacker = new Attacker(lock, { clients: 2, sender, seed, prepare });
    const { network, current, epoch, slot, tally, clients, rounds } = attacker;
    const [suspect, other] = clients;
    network.run(1500).relay.freeze();
    network.run(30);
    const last = rounds.at(-1);
    const echo = { firstCell: slot.firstCell, wire: invert(tally.sum.subarray(slot.start, slot.end)) };
    const key = keyOf('record', epoch, current.keys.recordSecrets[slot.pseudonym]);
    const sealed = sealRecord(key, last.round + 1, { echo, packet: new Uint8Array(0) });
    const quiet = Array.from({ length: 24 }, () => []);
    const histories = [
      attacker.dictate(suspect, last, quiet.with(0, [{ pseudonym: slot.pseudonym, sealed }])),
      attacker.dictate(other, last, quiet),
    ];
    const trapAt = (i, pseudonym) => wakeTrapIn(network, pseudonym, last.layout.epochRound + 1 + i);
    attacker.serve(trapWarrant(network, trapAt(0, 0), 0), last.round + 1);
    const [a, b] = clients.map(attacker.partyOf);
    const [[ours], [theirs]] = clients.map(attacker.statementsBy);
    if (equal(valueFor(epoch, ours.statement, b), valueFor(epoch, theirs.statement, a)))
      return equivocate(prepare, sender, seed + 1);
    attacker.tell([suspect], { type: 'confront', against: theirs });

    const masks = [attacker.opened(a, b)].filter(Boolean).map((shared) => keyOf('mask', epoch, shared));
    const fields = quiet.map((_, i) => {
      const field = new Uint8Array(1);
      current.pads.take(WAKE, field);
      clients.forEach((client, side) => {
        xorInto(field, attacker.answerOf(client, last.round + 1 + i));
        xorInto(field, sumMasks(masks, histories[side][i], 1));
      });
      return field;
    });
    const readable = fields.every((field, i) =>
      [0, 1].every((pseudonym) => !bitAt(field, trapAt(i, pseudonym).bit)),
    );
    if (!readable) return undefined;
    return fields.some((field) => field[0] !== 0) ? suspect.name : other.name;
  }

  test('statements that differ because the relay equivocated open no pair secret', () => {
    expect(equivocate(REAL, 0)).toBeUndefined();
    expect([0, 1].map((sender) => equivocate(needsNoContradiction, sender))).toEqual([
      'client-1',
      'client-2',
    ]);
  });
});

describe('R12', () => {
  /** Clients whose tags are `blind(...)`, plus a point from the slot's owner. */
  const tagging = (blind) => (attacker) => {
    for (const client of attacker.clients) {
      inAnswers(client, (bytes, { slots }, round) => {
        const own = clientEpochOf(client);
        const { history } = own.memories.find((memory) => memory.round === round);
        for (const slot of slots) {
          const blinding = blind(viewOf(client), slot, history);
          bytes.set(
            own.pseudonyms.includes(slot.pseudonym)
              ? add(blinding, hashToPoint(client.random(32)))
              : blinding,
            slot.lock,
          );
        }
      });
    }
  };
  const tagOf = ({ answerOf, slot }, client) => answerOf(client).subarray(slot.lock, slot.lock + 32);
  const padOf = (epoch, shared, { pseudonym, firstCell, start, end }) =>
    sumStreams([keyOf('pad', epoch, shared)], pseudonym, firstCell * epoch.scope.cellSize, end - start);
  const fromPads = (pads, history) =>
    multiply(sumScalars(pads.map((pad) => hashToScalar(transcript('pads', pad)))), tagBase(history));

  test("a tag cannot be recomputed from its client's ciphertext", () => {
    const attack = (prepare) => {
      const attacker = new Attacker('tags', { prepare });
      const { epoch, slot, tally } = attacker;
      return oddOneOut(attacker.clients, (client) => {
        // What is left after the accomplices' pads is the honest guard's pad, unless the client sent something.
        const known = attacker.sharedWith(client);
        const pads = [attacker.strip(client, known), ...known.map((shared) => padOf(epoch, shared, slot))];
        return equal(tagOf(attacker, client), fromPads(pads, tally.history));
      });
    };
    const hashesPads = tagging(({ epoch, pairSecrets }, slot, history) =>
      fromPads(
        pairSecrets.slice(0, 2).map((shared) => padOf(epoch, shared, slot)),
        history,
      ),
    );
    expect([attack(REAL), attack(hashesPads)]).toEqual([undefined, SENDER]);
  });

  test('the commitments that blame opens cannot be turned into a tag', () => {
    const logOfBase = (history) => hashToScalar(transcript('tag/base', history));
    const attack = (prepare) => {
      const attacker = new Attacker('tags', { prepare });
      const { slot, tally, clients } = attacker;
      attacker.tell(clients, {
        type: 'askTag',
        position: { stream: slot.pseudonym, index: slot.firstCell, bit: 0 },
      });
      return oddOneOut(clients, (client) => {
        const [{ statement }] = attacker.statementsBy(client);
        return equal(tagOf(attacker, client), multiply(logOfBase(tally.history), sum(statement.values)));
      });
    };
    const baseHasKnownLog = tagging(({ epoch, pairSecrets }, { pseudonym, firstCell }, history) => {
      const scalars = pairSecrets
        .slice(0, 2)
        .map((shared) => tagScalar(keyOf('tag', epoch, shared), pseudonym, firstCell));
      return multiply(sumScalars(scalars), multiply(logOfBase(history), BASE));
    });
    expect([attack(REAL), attack(baseHasKnownLog)]).toEqual([undefined, SENDER]);
  });
});
