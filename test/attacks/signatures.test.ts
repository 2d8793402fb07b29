/** What a relay gains by junk in place of a signature, and what a member gains by the authenticators that it hears. */
import { describe, expect, test } from '@jest/globals';
import { inHistory, patchAll } from '../../harness/inside.js';
import { Echo, Network } from '../../harness/sim/network.js';
import { CHECKPOINT } from '../../src/client/round/history.js';
import { checkEvidence } from '../../src/protocol/blame/evidence.js';
import { makeTrapWarrant } from '../../src/protocol/blame/warrant.js';
import { cutIntoDatagrams } from '../../src/protocol/dcnet/datagram.js';
import { keyOf, WAKE } from '../../src/protocol/dcnet/pads.js';
import { SIGNATURE_START, SignedRound } from '../../src/protocol/dcnet/round.js';
import { wakeTrap } from '../../src/protocol/dcnet/traps.js';
import { decode, encode } from '../../src/protocol/wire/codec.js';
import { hidden, play, SECRET, stage } from './stage.js';

const JUNK = { signature: new Uint8Array(64).fill(7) };
const OTHER = { destinations: [{ host: 'a', port: 1 }] };
const UNSIGNED = 'invalid: a round is not signed by the relay';

/** An epoch whose next rounds are no checkpoints. */
function opened(world = stage({ lock: 'masks' })) {
  const view = world.adversary.epoch();
  world.adversary.round();
  return { ...world, view };
}

/** Returns what Alice sends in reply. */
function broadcast({ adversary, network, alice, heard }, { round, signed }) {
  const since = heard.length;
  for (const datagram of cutIntoDatagrams(adversary.run, round, signed, 1472)) alice.hear(0, datagram);
  network.run(5);
  return heard.slice(since).map(({ type }) => type);
}

const next = ({ adversary, alice }, parts) => adversary.sign(adversary.chains.get(alice), parts).message;
const reasons = ({ network }) => network.closures.map(({ reason }) => reason);

describe('an authenticator', () => {
  test('stands in for the signature of a broadcast', () => {
    const world = opened();
    expect(broadcast(world, next(world, { ...JUNK, vouchTo: world.honest }))).toEqual(['answer']);
  });

  test.each([
    ['is missing', () => []],
    ["is under another member's key", ({ mallory }) => [mallory, mallory, mallory]],
    ["is in another member's place", ({ alice, bob }) => [bob, alice]],
  ])('that %s leaves it to the signature', (_, vouchTo) => {
    const [forged, genuine] = [opened(), opened()];
    expect(broadcast(forged, next(forged, { ...JUNK, vouchTo: vouchTo(forged) }))).toEqual(['repair']);
    expect(broadcast(genuine, next(genuine, { vouchTo: vouchTo(genuine) }))).toEqual(['answer']);
  });

  test.each([
    ['its predecessor', () => 0],
    ['its signature', () => SIGNATURE_START + 1],
    ['its body', (signed) => signed.length - 1],
  ])('does not fit a round once a member has changed %s', (_, offset) => {
    const world = opened();
    const message = next(world, { ...OTHER, vouchTo: world.honest });
    message.signed[offset(message.signed)] ^= 2;
    expect(broadcast(world, message)).toEqual(['repair']);
    expect(world.adversary.round()[0].answer).toHaveLength(1);
    expect([world.alice.disk.verdicts, reasons(world)]).toEqual([[], []]);
  });

  test('makes no evidence of a rival round that is not signed', () => {
    const world = opened();
    const rival = next(world, { ...JUNK, ...OTHER, vouchTo: world.honest });
    world.adversary.round();
    broadcast(world, rival);
    expect([world.alice.disk.verdicts, reasons(world), world.alice.status().state]).toEqual([
      [],
      [],
      'ready',
    ]);
  });

  test('cannot be made to reach past the end of a round', () => {
    const world = opened();
    const message = next(world, { vouchTo: world.honest });
    message.signed[SIGNATURE_START + 64] = 0xff;
    expect(broadcast(world, message)).toEqual(['repair']);
  });
});

describe('junk for a signature', () => {
  test('is refused within so many rounds', () => {
    const world = opened();
    const answered = world.adversary.rounds(CHECKPOINT.rounds, JUNK).filter(([{ answer }]) => answer);
    expect(answered.at(-1)[0].round).toBe(CHECKPOINT.rounds - 1);
    expect(reasons(world)).toEqual([UNSIGNED, UNSIGNED]);
  });

  test('is refused within so long', () => {
    const world = opened();
    world.network.run(CHECKPOINT.ms);
    world.adversary.round(JUNK);
    expect(reasons(world)).toEqual([UNSIGNED, UNSIGNED]);
  });

  test('is refused on an opening', () => {
    const world = opened();
    const sign = world.adversary.sign.bind(world.adversary);
    world.adversary.sign = (chain, parts) => sign(chain, { ...parts, ...JUNK });
    world.adversary.epoch();
    expect(reasons(world)).toEqual([UNSIGNED, UNSIGNED]);
  });

  test('R9, R10: is refused by the sender and a bystander in the same round, at the same time', () => {
    const attack = (world) => {
      const { adversary, network, heard, alice, bob, user } = world;
      const { view } = opened(world);
      user.visit();
      const { pseudonym } = adversary.findTraffic(SECRET);
      const records = () => [view.record(pseudonym, { packet: Uint8Array.of(9) })];
      const since = heard.length;
      while (adversary.linked(alice) && adversary.linked(bob))
        adversary.round({ ...JUNK, grants: [{ pseudonym, cells: 1 }], records: records() });
      const seen = (client) => [
        heard.slice(since).flatMap(({ from, type, at }) => (from === client ? [type, at] : [])),
        network.closures.find(({ by }) => by === client.name).at,
      ];
      expect(seen(alice)).toEqual(seen(bob));
    };
    expect(play(attack, { lock: 'masks' })).toEqual(hidden(`client-1: ${UNSIGNED}`, `client-2: ${UNSIGNED}`));
  });

  test('R11: does not unlock a fork', () => {
    const { adversary, view } = opened();
    const decoded = () => {
      const round = adversary.poll();
      return view.pseudonyms.filter((pseudonym) => view.open(round, pseudonym)).length;
    };
    adversary.round(JUNK, {});
    expect(decoded()).toBe(2);
    adversary.round({ ...JUNK, ...OTHER }, {});
    expect(decoded()).toBe(0);
  });

  test('R16: gets no statement about a masked bit, until a later signature vouches for that round', () => {
    const statements = (vouchedLater) => {
      const world = opened();
      const { adversary, view, alice } = world;
      const [{ round, layout }] = adversary.round(JUNK);
      if (vouchedLater) adversary.round();
      const { epoch, plan } = view;
      const bit = wakeTrap(keyOf('trap', epoch, plan.keys.trapSecrets[0]), 0, layout.epochRound);
      const position = { stream: WAKE, index: layout.epochRound, bit };
      const trap = { epoch, pseudonym: 0, position, trapSecret: plan.keys.trapSecret };
      const warrant = makeTrapWarrant(trap, adversary.random);
      const replies = adversary.tell(alice, { type: 'warrant', setup: plan.setup, round, warrant });
      return [replies.map(({ type }) => type), reasons(world)];
    };
    expect(statements(false)).toEqual([[], [UNSIGNED]]);
    expect(statements(true)).toEqual([['statement'], []]);
  });
});

describe('R13: a fork under junk signatures', () => {
  /** Alice takes a round with junk for a signature. Returns the signed one that Bob took. */
  const fork = ({ adversary }, signature = JUNK.signature) =>
    adversary.round({ signature, ...OTHER }, {})[1].message;

  function expectStoppedWithoutProof(world) {
    const { adversary, network, alice, heard } = world;
    const since = heard.length;
    network.run(250);
    adversary.tell(alice, { type: 'group', signed: network.group.signed });
    expect(alice.status()).toMatchObject({ state: 'stopped', cause: 'relay-cheated' });
    expect([alice.disk.verdicts, heard.slice(since)]).toEqual([[], []]);
  }

  const expectProof = ({ alice }) =>
    expect(checkEvidence(alice.disk.verdicts[0].evidence)).toMatchObject({ role: 'relay', basis: 'proof' });

  test('stops a client that overhears the signed round', () => {
    const world = opened();
    broadcast(world, fork(world));
    expectStoppedWithoutProof(world);
  });

  test('stops a client that is moved onto the other history', () => {
    const world = opened();
    const { adversary, alice, bob } = world;
    fork(world);
    adversary.chains.set(alice, adversary.chains.get(bob));
    expect(adversary.round()[0].answer).toBeUndefined();
    expectStoppedWithoutProof(world);
  });

  test('is never joined to the other history by more junk', () => {
    const world = opened();
    const { adversary, alice, bob } = world;
    fork(world);
    adversary.chains.set(alice, adversary.chains.get(bob));
    expect(adversary.round(JUNK, {})[0].answer).toBeUndefined();
    expect(reasons(world)).toEqual([UNSIGNED]);
  });

  test('is proved by the next signed round', () => {
    const world = opened();
    const rival = fork(world);
    world.adversary.round();
    broadcast(world, rival);
    expectProof(world);
  });

  test("is proved by the next checkpoint, even if the junk is the other history's signature", () => {
    const world = opened();
    const { adversary, alice, bob } = world;
    while (adversary.nextRound < CHECKPOINT.rounds) {
      const shown = [OTHER, {}].map((parts, seat) =>
        adversary.sign(adversary.chains.get(world.honest[seat]), parts),
      );
      const { round, signed } = shown[1].message;
      const { signature } = decode(SignedRound, signed);
      const copied = encode(SignedRound, { ...decode(SignedRound, shown[0].message.signed), signature });
      adversary.exchange([alice, { type: 'round', round, signed: copied }], [bob, shown[1].message]);
      broadcast(world, shown[1].message);
      world.honest.forEach((client, seat) =>
        adversary.chains.set(client, { round: round + 1, previous: shown[seat].history }),
      );
    }
    expect(reasons(world)).toEqual([]);
    broadcast(world, adversary.round()[1].message);
    expectProof(world);
  });
});

test("an honest relay's authenticators fit every member, also once a seat is empty", () => {
  const network = new Network({ seed: 1, clients: 4, client: { downstream: 'udp' } });
  network.start();
  network.run(5000);
  network.clients[0].kill();
  network.run(500);
  const taken = [];
  patchAll('history.extend', function (extend, round, signed, overLink) {
    const reading = extend(round, signed, overLink);
    if (!overLink && decode(SignedRound, signed).authenticators.length > 0)
      taken.push(inHistory(this).unchecked);
    return reading;
  });
  new Echo(network.clients[1]);
  network.run(500);
  expect(taken.length).toBeGreaterThan(30);
  expect(taken.filter((unchecked) => !unchecked).length).toBeLessThan(taken.length / 5);
});
