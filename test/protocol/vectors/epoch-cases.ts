/** The inputs of one epoch's vectors: a set-up, two rounds, everybody's answer to the second, and blame. */
import { makeVerdict } from '../../../src/protocol/blame/evidence.js';
import {
  Reveal,
  revealAgainst,
  Signed,
  signStatement,
  testify,
} from '../../../src/protocol/blame/statement.js';
import { makeTrapWarrant, proveAccusation, Warrant } from '../../../src/protocol/blame/warrant.js';
import { Identity } from '../../../src/protocol/crypto/identity.js';
import { locate } from '../../../src/protocol/dcnet/layout.js';
import { keyOf, WAKE } from '../../../src/protocol/dcnet/pads.js';
import { sealRecord } from '../../../src/protocol/dcnet/record.js';
import { trapBytes, wakeTrap } from '../../../src/protocol/dcnet/traps.js';
import { signGroup } from '../../../src/protocol/group/file.js';
import { CHANNEL_DEFAULTS } from '../../../src/protocol/group/group.js';
import { fileDigest } from '../../../src/protocol/group/sync.js';
import { Chain, inputOf, proveTurn, takeTurn } from '../../../src/protocol/setup/chain.js';
import { makeRelayKeys, Schedule, scheduleId } from '../../../src/protocol/setup/schedule.js';
import { scopeOf } from '../../../src/protocol/setup/scope.js';
import { makeTicketKeys, signTicket } from '../../../src/protocol/setup/ticket.js';
import { encode } from '../../../src/protocol/wire/codec.js';
import { epochIn, KINDS, lastRoundIn, pairSecretsIn, pseudonymsIn, seatingIn } from './kinds.js';

function setUp(channel, random) {
  const node = (name) => {
    const seed = random(32);
    const identity = new Identity(seed);
    return { name, seed, identity, key: identity.publicKey, readmitted: 0, address: `${name}.example:7000` };
  };
  const [relay, guards, clients] = [node('relay'), ['g0', 'g1'].map(node), ['c0', 'c1', 'c2'].map(node)];
  const channels = [{ ...CHANNEL_DEFAULTS, cellSize: 128, ...channel }];
  const description = { name: 'vectors', serial: 1, relay, guards, clients, channels, coverRequests: true };
  const group = signGroup(description, new Identity(random(32)));
  const scope = scopeOf(group, group.channels[0]);
  const keys = clients.map(({ key }) =>
    makeTicketKeys({ scope, owner: key, count: channels[0].pseudonyms }, random),
  );
  const tickets = clients.map(({ identity }, seat) => signTicket(scope, keys[seat], identity));
  const chain = [];
  for (const guard of guards.keys()) {
    const turn = { scope, guard, input: inputOf(tickets, chain, guard) };
    const step = takeTurn(turn, random);
    chain.push({ ...step, proof: proveTurn({ ...turn, ...step }, random) });
  }
  const pseudonyms = chain.at(-1).output;
  const { downstream, trap, trapSecret } = makeRelayKeys({ scope, pseudonyms }, random);
  const schedule = { tickets, guardKeys: chain.map(({ pad }) => pad.key), pseudonyms, downstream, trap };
  const common = {
    groupFile: group.signed,
    channel: 0,
    relay: { seed: relay.seed, trapSecret },
    guards: guards.map(({ seed }, guard) => ({ seed, padSecret: chain[guard].padSecret })),
    clients: keys.map(({ shuffleSecrets, padSecret }, seat) => ({
      seed: clients[seat].seed,
      shuffleSecrets,
      padSecret,
    })),
    schedule: encode(Schedule, schedule),
    signatures: guards.map(({ identity }) => identity.sign(scheduleId(scope, schedule))),
    members: [0, 1, 2],
    run: random(16),
    firstRound: 70_000,
  };
  return { group, common, chain: encode(Chain, chain) };
}

function roundsOf(group, common, owner, random) {
  const epoch = epochIn(common);
  const grants = [
    { pseudonym: 0, cells: 1 },
    { pseudonym: 2, cells: 2 },
  ];
  const schedule = scheduleId(epoch.scope, epoch.schedule);
  const marks = ['continuing', 'new', 'continuing'];
  const opening = { schedule, group: fileDigest(group), epoch: 9, restart: false, marks };
  const first = {
    round: common.firstRound,
    previous: random(32),
    body: { opening, cutoff: 61_000.25, release: 61_012.5, grants, records: [], destinations: [] },
    datagramSize: 1472,
  };
  const round = first.round + 1;
  const sealed = sealRecord(keyOf('record', epoch, owner.recordSecret), round, { packet: Uint8Array.of(1) });
  const body = {
    cutoff: 61_004.001,
    release: 61_020,
    lateness: { from: first.round - 2, through: first.round - 1, arrival: 60_999.5 },
    grants,
    records: [{ pseudonym: owner.pseudonym, sealed }],
    destinations: [{ host: 'example.org', port: 443 }],
  };
  const previous = KINDS.round({ ...common, ...first }).history;
  return [first, { round, previous, body, datagramSize: 128 }];
}

function* warrantCases(common, { seat, own, pseudonym, trapSecret: shared }, random) {
  const epoch = epochIn(common);
  const key = keyOf('trap', epoch, shared);
  const inCell = (bit) => ({ stream: pseudonym, index: 2, bit });
  const base = epoch.schedule.pseudonyms.base;
  const accusation = (signer) => {
    const owner = { epochId: epoch.id, base, pseudonymSecret: common.clients[signer].shuffleSecrets[own] };
    return { position: inCell(77), pseudonym, proof: proveAccusation(owner, inCell(77), random) };
  };
  const trap = (position) => makeTrapWarrant({ ...common.relay, epoch, pseudonym, position }, random);
  const [byte] = trapBytes(key, epoch.scope.cellSize, 2, 1);
  const wake = wakeTrap(key, pseudonym, 1);
  for (const [name, warrant] of [
    ['an accusation', accusation(seat)],
    ["an accusation under another pseudonym's key", accusation((seat + 1) % 3)],
    ['a trap in a cell', trap(inCell(8 * byte + 5))],
    ['the byte beside that trap', trap(inCell(8 * (byte ^ 1) + 5))],
    ['a trap in the wake field', trap({ stream: WAKE, index: 1, bit: wake })],
    ['the wake bit beside that trap', trap({ stream: WAKE, index: 1, bit: wake ^ 1 })],
  ]) {
    yield ['warrant', name, { warrant: encode(Warrant, warrant) }];
  }
}

function* statementCases(group, common, answers, random) {
  const { epoch, layout, history } = lastRoundIn(common);
  const nodes = [...common.guards, ...common.clients];
  const sign = (statement) => signStatement(epoch, statement, new Identity(nodes[statement.party].seed));
  const stated = (question, more) =>
    testify({ epoch, question, pairSecrets: pairSecretsIn(common, question.party), ...more }, random);
  const aboutBit = (party, position) => {
    const bit = party < common.guards.length ? undefined : locate(epoch.scope, layout, position).maskBit;
    return { party, about: 'bit', position, mask: bit === undefined ? undefined : { history, bit } };
  };
  const [early, late] = [77, 900].map((bit) => ({ stream: 2, index: 2, bit }));
  for (const [name, question] of [
    ["a guard's bit", aboutBit(1, early)],
    ["a client's bit near the start of a slot", aboutBit(3, early)],
    ["a client's bit further on", aboutBit(3, late)],
    ["a client's bit of the wake field", aboutBit(3, { stream: WAKE, index: 1, bit: 4 })],
  ]) {
    yield ['statement', name, { question }];
  }
  if (epoch.scope.lock === 'tags') {
    const question = { about: 'tag', position: { stream: 2, index: 2, bit: 0 } };
    yield ['statement', "a guard's tag scalars", { question: { party: 0, ...question } }];
    for (const [seat, { shuffleSecrets }] of common.clients.entries()) {
      const own = pseudonymsIn(common, seat).indexOf(2);
      const sent = {
        history,
        tag: answers[seat].subarray(-32),
        mine: own >= 0,
      };
      const statement = stated(
        { party: 2 + seat, ...question },
        { sent, pseudonymSecret: shuffleSecrets[Math.max(0, own)] },
      );
      yield ['soundness', `the tag of seat ${seat}`, { signed: encode(Signed, sign(statement)) }];
      const moved = { ...statement, position: { ...question.position, index: 3 } };
      if (seat === 0)
        yield ['soundness', 'that proof for another cell', { signed: encode(Signed, sign(moved)) }];
    }
  }
  const truth = stated(aboutBit(3, late));
  const lie = sign({ ...truth, values: truth.values.with(1, Uint8Array.of(truth.values[1][0] ^ 1)) });
  const opened = revealAgainst(
    { epoch, party: 1, padSecret: common.guards[1].padSecret, against: lie },
    random,
  );
  const reveal = encode(Reveal, opened);
  yield ['reveal', 'against a false statement', { signed: encode(Signed, lie), reveal }];
  yield ['reveal', 'against the true one', { signed: encode(Signed, sign(truth)), reveal }];
  const finding = { type: 'pair', signed: lie, reveal: opened };
  const evidence = makeVerdict(group, 0, epoch, finding, new Identity(common.relay.seed));
  yield ['evidence', 'the verdict on that false statement', { evidence }];
}

export function epochCases(channel, random) {
  const { group, common, chain } = setUp(channel, random);
  const seatings = common.members.map((seat) => seatingIn(common, seat));
  const owner = seatings
    .flatMap(({ seat, pseudonyms }) => pseudonyms.map((each, own) => ({ ...each, seat, own })))
    .find(({ pseudonym }) => pseudonym === 2);
  const rounds = roundsOf(group, common, owner, random);
  common.rounds = rounds.map((round) => KINDS.round({ ...common, ...round }).signed);
  const contents = [{ wake: false }, { wake: true }, { wake: true, backlog: 70_000, payload: random(150) }];
  const messages = seatings.map(({ pseudonyms }, seat) => ({
    seat,
    random: random(32),
    contents: pseudonyms.map(({ pseudonym }) => contents[pseudonym] ?? { wake: pseudonym === 5 }),
  }));
  const answers = messages.map((message) => KINDS.answer({ ...common, ...message }).answer);
  const cases = [
    ['group', `a group file of version ${group.signed[0]}`, {}],
    ['setup', 'three tickets and two shuffles', { chain }],
    ['round', 'an opening', rounds[0]],
    ['round', 'a round with a listing and a record', rounds[1]],
    [
      'round',
      'the same with authenticators',
      { ...rounds[1], authenticatorKeys: [1, 2, 3].map((byte) => Buffer.alloc(32, byte)) },
    ],
    ...messages.map((message) => ['answer', `of seat ${message.seat}`, message]),
    ...[0, 1].map((guard) => ['pads', `of guard ${guard}`, { guard }]),
    ['decode', 'those answers', { answers }],
    ...warrantCases(common, owner, random),
    ...statementCases(group, common, answers, random),
  ];
  return { common, cases };
}
