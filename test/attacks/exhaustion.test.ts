/** R9: a relay that can make the owner's application thread fail learns nothing from it. */
import { expect, test } from '@jest/globals';
import { clientOf, inLineage, patchAll } from '../../harness/inside.js';
import { Echo } from '../../harness/sim/network.js';
import { finish, MINUTE, office, SECOND, talking } from '../churn/support.js';
import { SECRET, stage } from './stage.js';

/** All that the adversary sees from the sender's crash to the end of the next epoch, less random bytes. */
function viewOfCrash(sender) {
  const { adversary, network, heard, honest, user } = stage({ lock: 'masks', sender, seed: 1 });
  const view = adversary.epoch();
  user.visit();
  const { pseudonym } = adversary.findTraffic(SECRET);
  const [since, start] = [heard.length, network.clock.now()];
  user.visit('unsent.test');
  user.client.crashApplication({ restartMs: 5 });
  network.run(1);
  const grants = [{ pseudonym, cells: 2 }];
  const rounds = Array.from({ length: 8 }, () =>
    adversary.round({ records: [view.record(pseudonym, { packet: Uint8Array.of(1) })], grants }),
  );
  const slots = rounds.map((round) => view.open(round, pseudonym));
  const wakeBits = view.wakeBits(rounds, pseudonym);
  const next = adversary.epoch();
  const poll = adversary.poll();
  slots.push(
    ...[0, 1, 2].filter((each) => each !== next.plan.ownPseudonym).map((each) => next.open(poll, each)),
  );
  const messages = heard
    .slice(since)
    .filter(({ from }) => honest.includes(from))
    .map(({ from, type, round, bytes, at }) => [
      from.name,
      type,
      round,
      bytes?.length,
      (at - start).toFixed(3),
    ]);
  return {
    messages,
    wakeBits,
    slots: slots.map(({ length, backlog }) => length + backlog),
    closed: network.closures,
  };
}

test("the adversary sees the same whichever client's thread dies, and that is cover", () => {
  const view = viewOfCrash(0);
  expect(viewOfCrash(1)).toEqual(view);
  expect(view).toMatchObject({ wakeBits: Array(8).fill(0), slots: Array(10).fill(0), closed: [] });
});

test('a round whose cut-off came before the failure is filled as if it had been punctual', () => {
  const { adversary, network, user } = stage({ lock: 'masks' });
  const view = adversary.epoch();
  user.visit();
  network.run(1);
  const cutoff = Math.floor(network.clock.now());
  network.run(3);
  user.client.crashApplication();
  network.run(3);
  const round = adversary.round({ cutoff, grants: [0, 1, 2].map((pseudonym) => ({ pseudonym, cells: 3 })) });
  expect([0, 1, 2].map((pseudonym) => view.textOf(round, pseudonym)).join()).toContain(SECRET);
});

function small(client) {
  const network = office({ clients: 3, channel: { epochSeconds: 10 }, client }).start();
  return { network, user: network.clients[0], other: network.clients[1] };
}

const untilReady = (user) =>
  user.network.until(() => user.status().state === 'ready', 4 * MINUTE).run(SECOND);

test('a failure in mid-upload leads to a cool-down, and the next thread carries every byte', () => {
  const { network, user, other } = small({ cooldownSeconds: [30, 30] });
  const [lost, bystander] = [talking(user).send(2 ** 20), talking(other)];
  network.until(() => lost.received > 20_000);
  user.crashApplication();
  const failedAt = network.clock.now();
  expect(user.status()).toMatchObject({
    state: 'holding',
    reason: expect.stringMatching(/applications failed/),
  });
  network.run(SECOND);
  const refused = new Echo(user);
  network.until(() => user.holdUntil > 0);
  expect([refused.state, Math.round((user.holdUntil - failedAt) / SECOND)]).toEqual(['failed', 30]);
  untilReady(user);
  expect(finish(network, talking(user).send(100_000), bystander)).toEqual(['whole', 'whole']);
  expect(network.closures).toEqual([]);
});

test('an idle client gets a new generation and no cool-down, once a thread runs again', () => {
  const { network, user } = small();
  const generation = () => inLineage(clientOf(user).lineage).generation;
  const before = generation();
  user.crashApplication({ restartMs: 25 * SECOND });
  expect(network.run(24 * SECOND) && user.status().state).toBe('holding');
  untilReady(user);
  expect(generation()).toBeGreaterThan(before);
  expect([user.holdUntil, finish(network, talking(user)), network.closures]).toEqual([0, ['whole'], []]);
});

test("a dead thread's unread messages leave the next one its whole mailbox", () => {
  const { network, user } = small({ cooldownSeconds: [1, 1] });
  const { mailbox } = clientOf(user);
  while (mailbox.reserve(2 ** 20));
  while (mailbox.reserve(256));
  user.crashApplication();
  untilReady(user);
  expect(finish(network, talking(user))).toEqual(['whole']);
});

test('the work of a failure is done at an opening, in the time that every client spends there', () => {
  const { network, user } = small();
  talking(user);
  const heldAt = [];
  patchAll('clientChannel.open', (open, ...opening) => {
    const before = user.holdUntil;
    open(...opening);
    if (user.holdUntil !== before) heldAt.push('opening');
  });
  user.crashApplication();
  network.until(() => user.holdUntil > 0);
  expect(heldAt).toEqual(['opening']);
});
