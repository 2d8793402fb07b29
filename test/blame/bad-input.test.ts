import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import {
  accuserKeysOf,
  inRelayEpoch,
  patchOne,
  recordRounds,
  relayEpochOf,
  viewOf,
} from '../../harness/inside.js';
import { checkEvidence, makeVerdict } from '../../src/protocol/blame/evidence.js';
import { revealAgainst, signStatement } from '../../src/protocol/blame/statement.js';
import { proveAccusation } from '../../src/protocol/blame/warrant.js';
import { Witness } from '../../src/protocol/blame/witness.js';
import { BASE } from '../../src/protocol/crypto/curve.js';
import { locate } from '../../src/protocol/dcnet/layout.js';
import { batchDigest, Spans, WAKE } from '../../src/protocol/dcnet/pads.js';
import { runJob } from '../../src/protocol/host/jobs.js';
import { decode, encode } from '../../src/protocol/wire/codec.js';
import { ProtocolError } from '../../src/protocol/wire/errors.js';
import { ToClient } from '../../src/protocol/wire/messages.js';
import { CLIENT_JAMS, jamOnce, lie, on } from './cheats.js';
import { falseAt, refusalOf, statementBy, trapWarrant, wakeTrapIn } from './court.js';
import { verdictsAt } from './verdicts.js';
import { LOCKS, outcomeOf, scene, smallFlow, untilVerdicts } from './scene.js';

/** What a fresh witness with this node's secrets sends in reply. Only `ProtocolError` may stop it. */
function repliesOf(node, ...messages) {
  const replies = [];
  const work = (name, input, done) => {
    const outcome = runJob({ name, input, seed: node.random(32) });
    if ('fault' in outcome) throw new ProtocolError(outcome.fault, outcome.detail);
    done(outcome.output);
  };
  const witness = new Witness(viewOf(node), { work, send: (reply) => replies.push(reply) });
  for (const message of messages) refusalOf(() => witness.handle(message));
  return replies;
}

const edgy = (max, ...edges) => fc.oneof(fc.constantFrom(0, 1, 2, max, ...edges), fc.nat(4));
const point = fc.constantFrom(BASE, new Uint8Array(32), new Uint8Array(32).fill(0xff));
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const positions = fc.record({ stream: edgy(WAKE), index: edgy(2 ** 40), bit: edgy(0xffff, 1023, 1024) });
const statements = fc.record({
  about: fc.constantFrom('bit', 'tag'),
  position: positions,
  mask: maybe(fc.record({ history: point, bit: edgy(8 * 34 * 1024) })),
  claim: maybe(
    fc.record({
      history: point,
      tag: point,
      proof: fc.constantFrom(0, 1, 0xff).map((byte) => new Uint8Array(128).fill(byte)),
    }),
  ),
  values: fc.array(fc.oneof(point, fc.uint8Array({ maxLength: 1, max: 2 })), { maxLength: 4 }),
});

describe.each(LOCKS)('with %s', (lock) => {
  const { network, relay, user, bystander, cheater, guards } = scene(lock);
  const rounds = recordRounds(relayEpochOf(network.start()));
  outcomeOf(network, smallFlow(user));
  const { epoch, setup } = inRelayEpoch(relayEpochOf(network));
  const { round, layout } = rounds.find((tally) => tally.layout.slots.length > 0);
  const address = { channel: 0, setup };
  const position = wakeTrapIn(network, 0, layout.epochRound);
  const warrant = { type: 'warrant', ...address, round, warrant: trapWarrant(network, position, 0) };

  test('a warrant or a confrontation with any byte changed gets no answer', () => {
    const against = statementBy(guards[1], { position }, falseAt(viewOf(user).party - 2));
    // The type and the address come first; the witness does not route.
    const ROUTING_BYTES = 6;
    for (const message of [warrant, { type: 'confront', ...address, against }]) {
      expect(repliesOf(user, message)).toHaveLength(1);
      const bytes = Uint8Array.from(encode(ToClient, message));
      const answered = [...bytes.keys()].slice(ROUTING_BYTES).filter((i) => {
        let replies = [];
        refusalOf(
          () => (replies = repliesOf(user, decode(ToClient, bytes.with(i, bytes[i] ^ (1 << (i % 8)))))),
        );
        return replies.length > 0;
      });
      expect(answered).toEqual([]);
    }
  });

  test('whatever tag the relay asks for, every answer is sound, and the owner refuses just when another client does', () => {
    const [{ pseudonym: stream, firstCell: index }] = layout.slots;
    const asked = fc.oneof(positions, fc.constant({ stream, index, bit: 0 }));
    fc.assert(
      fc.property(asked, fc.constantFrom(round, round, 0, 2 ** 47), (position, round) => {
        const replies = [user, bystander, guards[0]].map((node) =>
          repliesOf(node, { type: 'askTag', ...address, round, position }),
        );
        expect(replies[0].length).toBe(replies[1].length);
        if (lock === 'masks') expect(replies.flat()).toEqual([]);
        for (const { signed } of replies.flat()) {
          expect(
            runJob({ name: 'isSound', input: { epoch, statement: signed.statement }, seed: user.random(32) }),
          ).toEqual({ output: true });
        }
      }),
      { seed: 1, numRuns: 40 },
    );
  });

  test("whatever a cheater signs, it opens only the cheater's own secrets and convicts only the cheater", () => {
    const spans = encode(Spans, [
      { stream: 0, first: 0, pads: new Uint8Array(300), sigmas: new Uint8Array(40) },
    ]);
    fc.assert(
      fc.property(fc.constantFrom(cheater, guards[1]), statements, (node, fields) => {
        const { party, identity } = viewOf(node);
        const signed = signStatement(epoch, { ...fields, party }, identity);
        const reveals = [user, guards[0]].flatMap((each) =>
          repliesOf(each, { type: 'confront', ...address, against: signed }),
        );
        const findings = [
          { type: 'unsound', signed },
          { type: 'batch', signed, batch: { spans, signature: identity.sign(batchDigest(epoch, spans)) } },
          ...reveals.map(({ reveal }) => ({ type: 'pair', signed, reveal })),
        ];
        for (const { reveal } of reveals)
          expect(Buffer.compare(reveal.shared, viewOf(node).pairSecrets[reveal.party])).toBe(0);
        for (const finding of findings) {
          const evidence = makeVerdict(network.group, 0, epoch, finding, relay.identity);
          refusalOf(() => expect(checkEvidence(evidence).accused).toBe(node.name));
        }
      }),
      { seed: 1, numRuns: 80 },
    );
  });

  test("a party's own statement, and a fellow guard's, open nothing", () => {
    for (const [node, author] of [
      [user, user],
      [guards[0], guards[0]],
      [guards[0], guards[1]],
    ]) {
      const against = statementBy(author, { position }, falseAt(0));
      expect(refusalOf(() => revealAgainst({ ...viewOf(node), against }, node.random))).toMatch(
        /no contradiction/,
      );
    }
  });

  test('a warrant for a round that the client did not answer gets no statement', () => {
    expect(repliesOf(user, { ...warrant, round: round + 1 })).toEqual([]);
  });
});

describe('the relay', () => {
  function jammed(cheat) {
    const stage = scene('masks');
    stage.network.start();
    cheat(stage);
    CLIENT_JAMS['only the wake field'](stage.cheater);
    return untilVerdicts(stage.network);
  }

  test('closes the link of a client that testifies unasked, and convicts nobody', () => {
    const { network, relay, user, cheater } = scene('masks');
    const { setup } = inRelayEpoch(relayEpochOf(network.start()));
    const signed = statementBy(cheater, { position: { stream: 0, index: 0, bit: 0 } });
    cheater.send(relay, { type: 'statement', channel: 0, setup, signed });
    expect([outcomeOf(network, smallFlow(user)), verdictsAt(relay)]).toEqual(['whole', []]);
    expect(network.closures).toMatchObject([
      { with: cheater.name, reason: expect.stringMatching(/^out-of-turn/) },
    ]);
  });

  test("takes no statement from a jammer in an honest client's name, even a genuine one", () => {
    const verdicts = jammed(({ user, cheater }) =>
      on(cheater, 'outgoing', 'statement', (message) => {
        const { position } = message.signed.statement;
        return { ...message, signed: statementBy(user, { position, mask: { history: BASE, bit: 0 } }) };
      }),
    );
    expect(verdicts).toEqual(['client-3: silence on its statement']);
  });

  test('takes no secret of another pair', () => {
    let closures;
    const verdicts = jammed(({ network, relay, cheater, guards }) => {
      ({ closures } = network);
      lie(cheater);
      on(cheater, 'incoming', 'confront', ({ channel, setup, against }) => {
        const other = statementBy(guards[1], against.statement, (s) => ({
          ...falseAt(viewOf(cheater).party - 2)(s),
          party: 1,
        }));
        cheater.send(relay, {
          type: 'reveal',
          channel,
          setup,
          reveal: revealAgainst({ ...viewOf(cheater), against: other }, cheater.random),
        });
        return [];
      });
    });
    expect([verdicts, closures[0].reason]).toEqual([
      ['client-3: pair'],
      'invalid: a pair secret is not the one asked for',
    ]);
  });

  test.each([
    ['is not signed by the owner', (warrant) => ({ ...warrant, proof: new Uint8Array(64) })],
    [
      'names a bit that arrived as 0',
      (warrant, sign) => sign({ ...warrant.position, bit: warrant.position.bit ^ 1 }),
    ],
    ['names a cell that was not damaged', (warrant, sign) => sign({ ...warrant.position, index: 2 ** 40 })],
  ])('starts no inquiry for an accusation that %s', (_, change) => {
    const { network, relay, user, cheater, warrants } = scene('masks');
    const { blame, epoch } = inRelayEpoch(relayEpochOf(network.start()));
    const rounds = recordRounds(relayEpochOf(network));
    const keys = accuserKeysOf(user);
    jamOnce(cheater, user, 0);
    let heard = 0;
    patchOne(blame, 'blame.accused', (accused, warrant) => {
      const { sum, layout } = rounds.find((tally) => locate(epoch.scope, tally.layout, warrant.position));
      const { bit } = locate(epoch.scope, layout, warrant.position);
      sum[bit >> 3] = 1 << (bit & 7);
      const sign = (position) => ({
        ...warrant,
        position,
        proof: proveAccusation(keys, position, user.random),
      });
      accused(change(warrant, sign));
      heard++;
    });
    const flow = smallFlow(user);
    network.until(() => heard > 0).run(100);
    expect([outcomeOf(network, flow), warrants.size, verdictsAt(relay)]).toEqual(['whole', 0, []]);
  });
});
