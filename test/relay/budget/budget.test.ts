import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { ByteQueue } from '../../../src/protocol/flows/queues.js';
import { Budget, capacitiesFor, MEMORY_COST } from '../../../src/relay/budget/budget.js';
import { DatagramRate } from '../../../src/relay/budget/datagram-rate.js';
import { retainedBy } from '../../support/retained.js';
import { KIB, Loop, MIB } from '../../support/tunnel-loop.js';

/** Takes up to `most` sockets, one at a time. */
function take({ sockets }, most = Infinity) {
  for (let i = 0; i < most && sockets.makeRoom(1); i++) sockets.claim(1, () => {});
}

test('whatever others took before, a newcomer gets an equal share, and no more is used than there is', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(7), fc.nat(200))), (demands) => {
      const budget = new Budget({ sockets: 90 });
      const others = Array.from({ length: 8 }, () => budget.open());
      for (const [who, count] of demands) take(others[who], count);
      const newcomer = budget.open();
      take(newcomer);
      expect(newcomer.sockets.used).toBeGreaterThanOrEqual(10);
      expect(budget.sockets.used).toBe(90);
    }),
    { seed: 1 },
  );
});

test('tunnels that were left behind count as one, and take nothing back', () => {
  const budget = new Budget({ sockets: 100 });
  const left = Array.from({ length: 100 }, () => budget.open());
  for (const account of left) {
    take(account, 1);
    account.setAbandoned(true);
  }
  const newcomer = budget.open();
  take(newcomer);
  left.forEach((account) => take(account));
  expect(newcomer.sockets.used).toBe(50);
});

test('descriptors are set aside for links before flows get any', () => {
  const usual = { descriptors: 1024, halfOpen: 128, clients: 10, flowMemoryMb: undefined };
  expect(capacitiesFor(usual)).toEqual({ sockets: 623, queries: 125, memory: 48 * MIB });
  expect(capacitiesFor({ ...usual, clients: 1024 })).toEqual({
    sockets: 106,
    queries: 22,
    memory: 2048 * MIB,
  });
  expect(capacitiesFor({ ...usual, descriptors: Infinity, flowMemoryMb: 16 })).toEqual({
    sockets: 16_384,
    queries: 512,
    memory: 16 * MIB,
  });
});

test("associations share their tunnel's rate of datagrams, which comes back with time", () => {
  const tunnel = new DatagramRate(1500);
  const [first, second] = [new DatagramRate(1000, tunnel), new DatagramRate(1000, tunnel)];
  const passed = (rate, now) => Array.from({ length: 1000 }).filter(() => rate.admits(now)).length;
  expect([passed(first, 0), passed(second, 0), passed(first, 10)]).toEqual([128, 64, 10]);
});

test('a queue that is left with one byte of a chunk lets go of the rest', () => {
  const queue = new ByteQueue();
  queue.append(new Uint8Array(64 * KIB).fill(7, -1));
  queue.take(64 * KIB - 1, () => {});
  queue.trim();
  expect(retainedBy(queue).bytes).toBe(1);
  const rest = [];
  queue.take(Infinity, (bytes) => rest.push(...bytes));
  expect(rest).toEqual([7]);
});

test("stalled downloads beyond the budget are reset, and another tunnel's download arrives whole", () => {
  const budget = new Budget({ memory: 2 * MIB });
  const loop = new Loop({ clients: 2, budget });
  const modest = loop.open(loop.clients[1]);
  const stalled = Array.from({ length: 12 }, () => loop.open());
  for (const { app, server } of stalled) {
    app.reading = false;
    server.say(new Uint8Array(MIB));
  }
  modest.server.say(new Uint8Array(300 * KIB), { end: true });
  loop.until(() => {
    expect(budget.memory.used).toBeLessThanOrEqual(2 * MIB);
    return modest.app.story.length > 1;
  });
  loop.run(50);
  expect([modest.app.story, modest.app.received]).toEqual([['opened', 'ended'], 300 * KIB]);
  const reset = stalled.filter(({ server }) => server.log.includes('reset'));
  expect(reset.length).toBeGreaterThan(0);
  expect(reset.map(({ app }) => app.story)).toEqual(reset.map(() => ['opened', 'reset']));
  loop.relay.stop();
  expect([budget.memory.used, budget.memory.holders]).toEqual([0, 0]);
});

test('flows that hold no byte count too, and a tunnel that is refused more leaves room for another', () => {
  const loop = new Loop({ clients: 2, budget: new Budget({ memory: 100 * MEMORY_COST.request }) });
  const outcomes = Array.from({ length: 100 }, () => loop.open().app.story[0]);
  expect([outcomes[0], outcomes.at(-1)]).toEqual(['opened', 'not-ready']);
  expect(loop.open(loop.clients[1]).app.story).toEqual(['opened']);
});

test('a tunnel whose unanswered requests alone pass the budget is freed, and its client is told', () => {
  const budget = new Budget({ memory: 100 * MEMORY_COST.request });
  const loop = new Loop({ budget });
  const { app } = loop.open();
  const pings = [];
  for (let i = 0; i < 200; i++) loop.client.tunnel.ping((ok) => pings.push(ok));
  loop.run(20);
  expect([app.story, pings]).toEqual([['opened', 'reset'], Array(200).fill(false)]);
});

test('a tunnel counts as left behind only once it has let a whole epoch pass, and until it resumes', () => {
  const budget = new Budget();
  const loop = new Loop({ budget });
  loop.open();
  const counts = [1, 2].map(() => (loop.turn(), budget.memory.abandoned.size));
  loop.run(10);
  expect([...counts, budget.memory.abandoned.size]).toEqual([0, 1, 0]);
});
