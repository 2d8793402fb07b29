import { describe, expect, test } from '@jest/globals';
import { randomFrom } from '../../../harness/sim/clock.js';
import { add, BASE, loadFastCurve, multiply } from '../../../src/protocol/crypto/curve.js';
import { Identity } from '../../../src/protocol/crypto/identity.js';
import { acceptAsClient, acceptAsGuard, guardPairSecrets } from '../../../src/protocol/setup/accept.js';
import { firstInput, proveTurn, takeTurn } from '../../../src/protocol/setup/chain.js';
import { makeFreshKey } from '../../../src/protocol/setup/fresh-key.js';
import { epochOf, makeRelayKeys, scheduleId } from '../../../src/protocol/setup/schedule.js';
import { makeTicketKeys, signTicket } from '../../../src/protocol/setup/ticket.js';
import { toHex } from '../../../src/protocol/wire/bytes.js';

await loadFastCurve();

const random = randomFrom('accept');
const identities = (count) => Array.from({ length: count }, () => new Identity(random(32)));
const [[relay], guards, clients] = [identities(1), identities(2), identities(3)];
const keysOf = (parties) => parties.map(({ publicKey }) => publicKey);
const scope = {
  id: random(32),
  relay: relay.publicKey,
  guards: keysOf(guards),
  cellSize: 256,
  lock: 'masks',
};

const KEYS = 4;
const POSITIONS = [0, 1, 2, 3];

const ticketKeysFor = (client, within = scope, count = KEYS) =>
  makeTicketKeys({ scope: within, owner: client.publicKey, count }, random);
const ticketKeys = clients.map((client) => ticketKeysFor(client));
const honestTickets = clients.map((client, seat) => signTicket(scope, ticketKeys[seat], client));
const ticketOf = (seat, changes) => signTicket(scope, { ...ticketKeys[seat], ...changes }, clients[seat]);

function stepOf(guard, input) {
  const turn = { scope, guard, input };
  const shuffled = takeTurn(turn, random);
  return { ...turn, ...shuffled, proof: proveTurn({ ...turn, ...shuffled }, random) };
}

/** A whole set-up in which every step is sound, whatever the tickets are. */
function setUp(tickets = honestTickets, first = stepOf(0, firstInput(tickets))) {
  const chain = [first, stepOf(1, first.output)];
  const pseudonyms = chain[1].output;
  const keys = makeRelayKeys({ scope, pseudonyms }, random);
  const guardKeys = chain.map(({ pad }) => pad.key);
  return {
    chain,
    keys,
    schedule: { tickets, guardKeys, pseudonyms, downstream: keys.downstream, trap: keys.trap },
  };
}

const honest = setUp();
const changed = (changes) => ({ ...honest, schedule: { ...honest.schedule, ...changes } });
const withStep = (guard, changes) => ({
  ...honest,
  chain: honest.chain.with(guard, { ...honest.chain[guard], ...changes }),
});
const withTicket = (ticket) => setUp(honestTickets.with(2, ticket));
const withKey = (position, fresh) =>
  withTicket(ticketOf(2, { shuffle: ticketKeys[2].shuffle.with(position, fresh) }));
const ticketWith = (count) => (client) => signTicket(scope, ticketKeysFor(client, scope, count), client);
const unproved = (fresh) => ({ ...fresh, proof: honest.schedule.trap.proof.toReversed() });
const onFirstBase = (purpose) =>
  makeFreshKey({ scope, owner: scope.relay, purpose, base: BASE }, random).fresh;
const { pseudonyms, guardKeys } = honest.schedule;

/** What guards and clients both check; a client looks at the chain only if it asked for it. */
const COMMON = [
  ['a schedule lacks a guard', 'a pad key too many', () => changed({ guardKeys: [...guardKeys, BASE] })],
  [
    'tickets and pseudonyms differ in number',
    'a ticket too few',
    () => changed({ tickets: honestTickets.slice(0, 2) }),
  ],
  [
    'one client has two tickets',
    'both well made',
    () => withTicket(signTicket(scope, ticketKeysFor(clients[1]), clients[1])),
  ],
  [
    'tickets differ in their number of keys',
    'though the sum is right',
    () => setUp([honestTickets[0], ticketWith(3)(clients[1]), ticketWith(5)(clients[2])]),
  ],
  ['a key appears twice', 'as the last to shuffle', () => withKey(3, ticketKeys[1].shuffle[3])],
  ['a key appears twice', 'in two tickets', () => withTicket(ticketOf(2, { pad: ticketKeys[1].pad }))],
  ['a key appears twice', 'at two guards', () => changed({ guardKeys: [guardKeys[0], guardKeys[0]] })],
  ['a key appears twice', 'at the relay', () => changed({ trap: honest.schedule.downstream })],
  [
    'a downstream key lacks its proof of possession',
    'on the first base',
    () => changed({ downstream: onFirstBase('downstream') }),
  ],
  [
    'a trap key lacks its proof of possession',
    'on the first base',
    () => changed({ trap: onFirstBase('trap') }),
  ],
  [
    'a chain lacks a guard',
    'a step too many',
    () => ({ ...honest, chain: [...honest.chain, honest.chain[1]] }),
  ],
  [
    'the chain does not end in the pseudonyms',
    'reordered',
    () => changed({ pseudonyms: { ...pseudonyms, keys: pseudonyms.keys.toReversed() } }),
  ],
  [
    'a pad key is not from the chain',
    'another in the schedule',
    () => changed({ guardKeys: [guardKeys[0], BASE] }),
  ],
  [
    'a pad key lacks its proof of possession',
    "the other guard's",
    () => withStep(1, { pad: unproved(honest.chain[1].pad) }),
  ],
  ['a shuffle proof fails', "the other guard's", () => withStep(1, { proof: honest.chain[0].proof })],
];

describe('a guard', () => {
  const accept = ({ schedule, chain, own = chain[0], roster = keysOf(clients) }) =>
    acceptAsGuard({ ...own, roster, count: KEYS, schedule, chain });
  const [own] = honest.chain;
  const elsewhere = { ...scope, id: random(32) };

  test('accepts an honest set-up', () => expect(() => accept(honest)).not.toThrow());

  test.each([
    ...COMMON,
    [
      'a ticket is from nobody on the roster',
      'a stranger',
      () => ({ ...honest, roster: keysOf(clients.slice(1)) }),
    ],
    [
      'a ticket is not signed',
      'by its owner',
      () => withTicket({ ...honestTickets[2], signature: honestTickets[1].signature }),
    ],
    [
      'a ticket is not signed',
      'for this scope',
      () => withTicket(signTicket(elsewhere, ticketKeys[2], clients[2])),
    ],
    [
      'a ticket has the wrong number of keys',
      'all have fewer than the group file gives',
      () => setUp(clients.map(ticketWith(3))),
    ],
    [
      'a ticket is not signed',
      'with its last key',
      () =>
        withTicket({
          ...honestTickets[2],
          shuffle: ticketKeys[2].shuffle.with(3, ticketKeysFor(clients[2]).shuffle[3]),
        }),
    ],
    ...POSITIONS.flatMap((position) => [
      [
        'a shuffle key lacks its proof of possession',
        `key ${position}, made by another`,
        () => withKey(position, ticketKeysFor(clients[0]).shuffle[position]),
      ],
      [
        'a shuffle key lacks its proof of possession',
        `key ${position}, made for another position`,
        () => withKey(position, ticketKeysFor(clients[2]).shuffle[position ^ 1]),
      ],
    ]),
    [
      'a shuffle key lacks its proof of possession',
      'made in another scope',
      () => withTicket(ticketOf(2, { shuffle: ticketKeysFor(clients[2], elsewhere).shuffle })),
    ],
    [
      'a pad key lacks its proof of possession',
      'made for the shuffle',
      () => withTicket(ticketOf(2, { pad: ticketKeysFor(clients[2]).shuffle[0] })),
    ],
    [
      'a pad key lacks its proof of possession',
      'the identity point',
      () => withTicket(ticketOf(2, { pad: { ...ticketKeys[2].pad, key: new Uint8Array(32) } })),
    ],
    [
      "the chain does not hold this guard's step",
      'another input',
      () => ({ ...honest, own: { ...own, input: { ...own.input, base: add(BASE, BASE) } } }),
    ],
    [
      "the chain does not hold this guard's step",
      'another output',
      () => ({ ...honest, own: { ...own, output: pseudonyms } }),
    ],
    [
      "the chain does not hold this guard's step",
      'another pad key',
      () => ({ ...honest, own: { ...own, pad: ticketKeys[0].pad } }),
    ],
  ])('refuses when %s: %s', (detail, _, make) => {
    expect(() => accept(make())).toThrow(`invalid: ${detail}`);
  });

  test.each([
    ['one key', { base: BASE, keys: [BASE] }, 'a shuffle has the wrong number of keys'],
    ['the identity as its base', { base: new Uint8Array(32), keys: guardKeys }, 'no key'],
    ['a key that is no point', { base: BASE, keys: [BASE, new Uint8Array(32).fill(255)] }, 'no key'],
  ])('shuffles no input with %s', (_, input, detail) => {
    expect(() => takeTurn({ scope, guard: 0, input }, random)).toThrow(detail);
  });
});

describe('a client', () => {
  const signed = (schedule) => guards.map((guard) => guard.sign(scheduleId(scope, schedule)));
  const accept = ({ schedule, chain, signatures = signed(schedule), seat = 0 }) =>
    acceptAsClient({ scope, ...ticketKeys[seat], ticket: honestTickets[seat], schedule, signatures, chain });
  const unchecked = (made) => ({ ...made, chain: undefined });
  const NO_POINT = new Uint8Array(32).fill(255);

  test('derives the secrets that the relay, the guards and its peers derive', () => {
    const seatings = [0, 1, 2].map((seat) => accept({ ...honest, seat }));
    const ofGuard = guardPairSecrets({ schedule: honest.schedule, padSecret: honest.chain[1].padSecret });
    const all = seatings.flatMap((seating) =>
      seating.pseudonyms.map((each, own) => ({ ...seating, ...each, own })),
    );
    expect(new Set(all.map(({ pseudonym }) => pseudonym)).size).toBe(3 * KEYS);
    for (const { seat, own, pseudonym, recordSecret, trapSecret, pairSecrets } of all) {
      expect(toHex(pseudonyms.keys[pseudonym])).toBe(
        toHex(multiply(ticketKeys[seat].shuffleSecrets[own], pseudonyms.base)),
      );
      const peer = (seat + 1) % 3;
      expect([recordSecret, trapSecret, pairSecrets[1], pairSecrets[2 + peer]].map(toHex)).toEqual(
        [
          honest.keys.recordSecrets[pseudonym],
          honest.keys.trapSecrets[pseudonym],
          ofGuard.pairSecrets[2 + seat],
          seatings[peer].pairSecrets[2 + seat],
        ].map(toHex),
      );
    }
  });

  const own = toHex(multiply(ticketKeys[0].shuffleSecrets[3], pseudonyms.base));
  const others = toHex(multiply(ticketKeys[1].shuffleSecrets[0], pseudonyms.base));
  const replacing = (replaced, by) =>
    unchecked(
      changed({
        pseudonyms: { ...pseudonyms, keys: pseudonyms.keys.map((key) => (replaced(toHex(key)) ? by : key)) },
      }),
    );

  test.each([
    ...COMMON,
    [
      'a guard has not signed the schedule',
      'the last is missing',
      () => ({ ...honest, signatures: signed(honest.schedule).slice(0, 1) }),
    ],
    [
      'a guard has not signed the schedule',
      'one signed twice',
      () => ({ ...honest, signatures: Array(2).fill(signed(honest.schedule)[1]) }),
    ],
    [
      'a guard has not signed the schedule',
      'but another',
      () => ({ ...honest, signatures: signed(setUp().schedule) }),
    ],
    ['a shuffle proof fails', "the first guard's", () => withStep(0, { proof: honest.chain[1].proof })],
    [
      "the schedule does not hold this client's ticket",
      'but a stranger',
      () => setUp(honestTickets.with(0, signTicket(scope, ticketKeys[0], relay))),
    ],
    [
      "the schedule does not hold this client's ticket",
      'but an older one',
      () => setUp(honestTickets.with(0, ticketOf(0, { pad: ticketKeysFor(clients[0]).pad }))),
    ],
    [
      "the schedule does not hold this client's pseudonym",
      'replaced',
      () => replacing((key) => key === own, BASE),
    ],
    [
      'a schedule holds something that is no key',
      'a pad key',
      () => unchecked(changed({ guardKeys: [guardKeys[0], NO_POINT] })),
    ],
    [
      'a schedule holds something that is no key',
      'a pseudonym',
      () => replacing((key) => key === others, NO_POINT),
    ],
  ])('refuses when %s: %s', (detail, _, make) => {
    expect(() => accept(make())).toThrow(`invalid: ${detail}`);
  });
});

describe('an epoch', () => {
  test.each([[[0]], [[0, 0]], [[1, 0]], [[0, 3]]])('cannot have the members %j', (members) => {
    expect(() => epochOf(scope, honest.schedule, members)).toThrow('two or more distinct members');
  });

  test('has an id that covers its scope, its schedule and its members', () => {
    const epochs = [
      epochOf(scope, honest.schedule, [0, 1]),
      epochOf(scope, honest.schedule, [0, 2]),
      epochOf(scope, changed({ guardKeys: guardKeys.toReversed() }).schedule, [0, 1]),
      epochOf({ ...scope, id: random(32) }, honest.schedule, [0, 1]),
    ];
    expect(new Set(epochs.map(({ id }) => toHex(id))).size).toBe(4);
  });
});
