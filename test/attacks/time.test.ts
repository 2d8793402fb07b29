/** R19, rule by rule. The swap test looks for whatever these do not think of. */
import { describe, expect, test } from '@jest/globals';
import { clientOf, relayOf, inPersona, personaOf } from '../../harness/inside.js';
import { Echo, Network } from '../../harness/sim/network.js';
import { TOO_MANY_NOTICES } from '../../src/client/round/lineage-text.js';
import { COVER_PERSONA } from '../../src/client/shared/personas.js';
import { LISTINGS, MAX_UNRELEASED_BYTES, UNHURRIED_MS } from '../../src/protocol/wire/limits.js';
import { cutOff, echoTime, finish, sentBy, stateAtRelay, talking } from '../churn/support.js';
import { SECRET, stage } from './stage.js';

/** An epoch in which Alice's request has been found, and a way to send each client a round at a time of its own. */
function scene(options = {}) {
  const world = stage({ lock: 'masks', ...options });
  const { adversary, network, honest, user, heard } = world;
  const view = adversary.epoch();
  user.visit();
  const { pseudonym } = adversary.findTraffic(SECRET);
  const now = () => network.clock.now();
  const grants = [{ pseudonym, cells: 2 }];
  /** Holds the round for Alice by so long. Gives the slot, and what Alice sent. */
  const play = (parts, heldMs = 0) => {
    const since = heard.length;
    const delay = honest[0].lan.delay;
    honest[0].lan.delay += heldMs;
    const shown = adversary.round({ grants, ...parts });
    honest[0].lan.delay = delay;
    network.run(2 * heldMs);
    const sent = heard.slice(since).filter(({ from }) => from === honest[0]);
    const answerOf = (client) =>
      heard.slice(since).find(({ type, from }) => type === 'answer' && from === client)?.bytes;
    const round = shown.map((each) => ({ ...each, answer: answerOf(each.client) }));
    return { text: view.textOf(round, pseudonym), slot: view.open(round, pseudonym), sent };
  };
  const junk = [{ pseudonym, sealed: new Uint8Array(20) }];
  return { ...world, view, pseudonym, now, play, junk };
}

describe('the cut-off', () => {
  test('a write after it is not in the slot, however late the round arrives', () => {
    const { network, user, play } = scene();
    network.clock.after(10, () => new Echo(user.client, { host: 'later.test' }));
    expect(play({}, 40).text).toBe('');
    expect(play({}).text).toContain('later.test');
  });

  test('a round that comes early waits for it, and holds what was written meanwhile', () => {
    const { network, user, play, now, heard, alice } = scene();
    const start = now();
    network.clock.after(20, () => new Echo(user.client, { host: 'meanwhile.test' }));
    const { sent } = play({ cutoff: start + 30, release: start + 40 });
    expect(sent).toEqual([]);
    network.run(40);
    const answer = heard.findLast(({ from }) => from === alice);
    expect([answer.type, answer.at - start]).toEqual(['answer', expect.closeTo(31, 1)]);
    expect(play({}).text).toBe('');
  });
});

describe('the release', () => {
  test.each([0, 25])('a record that is held for %i ms reaches the application then', (heldMs) => {
    const { network, user, play, now, view, pseudonym } = scene();
    const start = now();
    let failedAt;
    const watch = () => (user.flow.over ? (failedAt = now()) : network.clock.after(0.1, watch));
    watch();
    const records = [view.record(pseudonym, { packet: Uint8Array.of(9) })];
    play({ records, cutoff: start, release: start + 30 }, heldMs);
    network.run(50);
    expect(failedAt - start).toBeCloseTo(30.55, 0);
  });
});

describe('a late client', () => {
  const notices = ({ sent }) => sent.filter(({ type }) => type === 'late').map(({ notice }) => notice);

  test.each([
    ['is its own', 0],
    ["is another's", 1],
  ])(
    'says so if the record %s, and answers with nothing until a round lists all of its notice',
    (_, sender) => {
      const { play, junk, adversary } = scene({ sender });
      const round = adversary.nextRound;
      const [notice] = notices(play({ records: junk }, 30));
      expect(notice).toMatchObject({ from: round, through: round });
      const bytesAfter = (lateness) => play({ lateness }).sent[0].bytes.length;
      const partial = [
        undefined,
        { ...notice, from: round + 1, through: round + 1 },
        { ...notice, arrival: 0 },
      ];
      expect(partial.map(bytesAfter)).toEqual([0, 0, 0]);
      expect(bytesAfter(notice)).toBeGreaterThan(0);
    },
  );

  test('is not late for a round that only grants, until long after its release', () => {
    const { play } = scene();
    expect(notices(play({}, UNHURRIED_MS - 10))).toEqual([]);
    expect(notices(play({}, UNHURRIED_MS + 10))).toHaveLength(1);
  });
});

describe('after a listed notice', () => {
  const listing = ({ adversary, now }, back = 1) => {
    const round = adversary.nextRound - back;
    return { lateness: { from: round, through: round, arrival: now() } };
  };

  test('a pseudonym that the late round addressed sends nothing for the quiet time, and then all again', () => {
    const world = scene();
    const { play, junk, network } = world;
    play({ records: junk });
    expect(play(listing(world)).slot).toMatchObject({ length: 0, backlog: 0 });
    network.run(90);
    expect(play({}).slot).toMatchObject({ length: 0, backlog: 0 });
    network.run(4);
    expect(play({}).text).toContain(SECRET);
    expect(world.alice.status().lateRounds).toBe(1);
  });

  test('any other sends all again at once, and does not count it', () => {
    const world = scene();
    world.play({});
    expect(world.play(listing(world)).text).toContain(SECRET);
    expect(world.alice.status().lateRounds).toBe(0);
  });

  const touch = (world, times) => {
    for (let i = 0; i < times; i++) {
      world.play({ records: world.junk });
      world.play(listing(world));
      world.network.run(110);
    }
    return world.alice.status();
  };

  test("the user is warned once they are clearly above the channel's rate", () => {
    const world = scene();
    expect(touch(world, 10)).toMatchObject({ state: 'ready', lateRounds: 10, warnings: [] });
    expect(touch(world, 1)).toMatchObject({ state: 'ready', warnings: [TOO_MANY_NOTICES] });
    expect(world.bob.status()).toMatchObject({ lateRounds: 0, warnings: [] });
  });

  test('the strict setting ends the lineage at the fifth', () => {
    const world = scene({ client: { strict: true } });
    expect(touch(world, 4).state).toBe('ready');
    expect(touch(world, 1)).toMatchObject({
      state: 'holding',
      reason: expect.stringMatching(/held up too often/),
    });
    expect([world.user.flow.over, world.network.closures]).toEqual([true, []]);
  });
});

describe('every client refuses alike', () => {
  const repeat = (count, partsOf) => (world) => {
    for (let i = 0; i < count && world.network.closures.length === 0; i++)
      world.adversary.round(partsOf(world));
  };
  const once = (partsOf) => repeat(1, (world) => partsOf(world.now(), world.adversary.nextRound));
  const bulk = [{ pseudonym: 0, sealed: new Uint8Array(500_000) }];

  test.each([
    ["a round's times fall", once((now) => ({ cutoff: now - 20, release: now + 2 }))],
    [
      "a round's release is not shortly after its cut-off",
      once((now) => ({ cutoff: now + 9, release: now + 8 })),
    ],
    ["a round's release is not shortly after its cut-off", once((now) => ({ release: now + 3001 }))],
    ["a round's cut-off lies far ahead", once((now) => ({ cutoff: now + 1010, release: now + 1020 }))],
    [
      'a round lists a notice that nobody can have sent',
      once((now, round) => ({ lateness: { from: 0, through: round, arrival: now } })),
    ],
    [
      'a round lists a notice that nobody can have sent',
      once((now) => ({ lateness: { from: 0, through: 0, arrival: now + 1001 } })),
    ],
    [
      'rounds list notices without end',
      repeat(LISTINGS.burst + 50, ({ now }) => ({ lateness: { from: 0, through: 0, arrival: now() } })),
    ],
    [
      'too many rounds wait for their release',
      repeat(MAX_UNRELEASED_BYTES / 500_000 + 1, ({ now }) => ({ records: bulk, release: now() + 3000 })),
    ],
  ])('%s', (detail, misbehave) => {
    const world = scene();
    misbehave(world);
    const [alice, bob] = world.network.closures;
    expect([alice.by, alice.reason]).toEqual(['client-1', expect.stringContaining(detail)]);
    expect(bob).toEqual({ ...alice, by: 'client-2' });
  });

  test('a release that falls', () => {
    const { play, now, network } = scene();
    play({ release: now() + 100 });
    play({});
    expect(network.closures.map(({ reason }) => reason)).toEqual(
      Array(2).fill("invalid: a round's times fall"),
    );
  });
});

describe('the offset', () => {
  test('follows a longer path by no more than 200 ppm', () => {
    const network = new Network({ clients: 2, guards: 1, channels: [{ idlePaceMs: 500 }] }).start();
    const [client] = network.clients;
    const lead = () => client.application.clock.now() - network.clock.now();
    network.run(3000);
    const before = lead();
    client.lan.delay += 30;
    network.run(20_000);
    expect(before - lead()).toBeGreaterThan(3);
    expect(before - lead()).toBeLessThanOrEqual(4.001);
    expect(clientOf(client).gate.clock.now()).toBe(client.application.clock.now());
  });
});

describe('with an honest relay', () => {
  const lan = { delay: 5, jitter: 3 };
  const hold = (network, client, milliseconds) => {
    client.lan.delay += milliseconds;
    network.run(30);
    client.lan.delay -= milliseconds;
  };

  test('one stall of a member costs one notice, and no byte', () => {
    const network = new Network({ lan, client: { downstream: 'tcp' } }).start().run(12_000);
    const flow = talking(network.clients[0]);
    network.run(5000);
    flow.send(300_000);
    network.until(() => flow.received > 10_000);
    hold(network, network.clients[1], 900);
    network.until(() => flow.level);
    expect(relayOf(network).totals.lateNotices).toBe(1);
    expect(network.clients[0].status().lateRounds).toBeGreaterThan(0);
    expect([finish(network, flow), network.closures]).toEqual([['whole'], []]);
  });

  test('the release rises with a delay at once, and falls again', () => {
    const network = new Network({ lan, client: { downstream: 'tcp' } }).start().run(12_000);
    const flow = talking(network.clients[0]);
    const usual = echoTime(network, flow);
    hold(network, network.clients[1], 80);
    expect(echoTime(network.run(200), flow)).toBeGreaterThan(usual + 40);
    // The first echo after a pause also waits for a poll.
    echoTime(network.run(12_000), flow);
    expect(echoTime(network, flow)).toBeLessThan(usual + 20);
  });

  test('notices stay under the rate on a LAN whose delays have a long tail', () => {
    const channels = [{ paceMs: 100, idlePaceMs: 100, lateNoticesPerHour: 120 }];
    const network = new Network({ clients: 2, guards: 1, channels, client: { downstream: 'tcp' } }).start();
    const flow = talking(network.clients[0]);
    for (let i = 0; i < 6000; i++) {
      // Without the relay's feedback on notices, this tail would pass the latest peaks about ten times a minute.
      network.clients[1].lan.delay = Math.min(300, 2 / Math.sqrt(network.chance()));
      flow.send(1);
      network.run(100);
    }
    expect(relayOf(network).totals.lateNotices).toBeGreaterThan(0);
    expect(relayOf(network).totals.lateNotices).toBeLessThan(20);
    expect([finish(network, flow), network.closures]).toEqual([['whole'], []]);
  });

  test('a member that says again and again that it is late is dropped and backed off', () => {
    const network = new Network({ clients: 4, lan }).start();
    const flow = talking(network.clients[0]);
    const liar = network.clients[3];
    liar.outgoing = (message) => {
      const notice = { from: message.round, through: message.round, arrival: 0 };
      return message.type === 'answer' ? [message, { type: 'late', channel: 0, notice }] : undefined;
    };
    network.until(() => cutOff(network).length > 0, 10_000);
    expect(cutOff(network)).toEqual([expect.stringMatching(/^client-4: too slow: it gets its rounds late/)]);
    network.until(() => stateAtRelay(liar) === 'backed-off');
    expect(finish(network, flow.send(1000))).toEqual(['whole']);
  });

  test.each([
    ['a round that was not sent', (round) => [{ from: round, through: round + 100, arrival: 0 }], /^invalid/],
    ['a time far ahead', (round) => [{ from: round, through: round, arrival: 1e9 }], /^invalid/],
    ['one round twice', (round) => Array(2).fill({ from: round, through: round, arrival: 0 }), /^replayed/],
  ])("a notice for %s closes its sender's link alone", (_, noticesFor, fault) => {
    const network = new Network({ clients: 4 }).start();
    const flow = talking(network.clients[0]);
    const liar = network.clients[3];
    for (const notice of noticesFor(liar.status().round))
      liar.send(network.relay, { type: 'late', channel: 0, notice });
    network.run(50);
    expect(network.closures).toMatchObject([{ with: 'client-4', reason: expect.stringMatching(fault) }]);
    expect(finish(network, flow.send(1000))).toEqual(['whole']);
  });

  test('a member cannot lengthen the releases by claiming a lag that it does not have', () => {
    const network = new Network({ lan }).start().run(12_000);
    const flow = talking(network.clients[0]);
    const answers = sentBy(network.clients[1], 'answer');
    network.clients[2].outgoing = (message) =>
      message.type === 'answer' ? { ...message, lag: 2000 } : undefined;
    echoTime(network.run(1000), flow);
    expect(echoTime(network, flow)).toBeLessThan(60);
    expect(Math.max(...answers.map(({ lag }) => lag))).toBeLessThanOrEqual(4);
  });
});

describe('R13: a client that is marked new', () => {
  test('forgets the list for cover requests, so a bait in a forked history is never visited', () => {
    const { adversary, network, alice, bob } = stage({
      lock: 'masks',
      coverRequests: true,
      client: { coverRequests: true },
    });
    adversary.epoch();
    adversary.round({ destinations: [{ host: 'bait.test', port: 80 }] });
    network.run(UNHURRIED_MS);
    adversary.epoch({}, { [alice.name]: 'new' });
    const baited = (client) => inPersona(personaOf(client, COVER_PERSONA)).cover.destinations.length;
    expect([baited(alice), baited(bob)]).toEqual([0, 1]);
  });
});
