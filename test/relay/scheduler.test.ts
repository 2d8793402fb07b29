/** The slot scheduler alone. `scheduling.test.ts` shows its effect in a whole network. */
import { describe, expect, test } from '@jest/globals';
import { capacityOf, cellsFor } from '../../src/protocol/dcnet/slot.js';
import { MAX_GRANTED_BYTES, MAX_SLOT_BYTES, MAX_TAGGED_SLOTS } from '../../src/protocol/wire/limits.js';
import { RESERVE_PAD_BYTES } from '../../src/relay/pads/pad-orders.js';
import { Scheduler } from '../../src/relay/rounds/scheduler.js';

const CELL = 256;
const PERIOD_MS = 10;

function setUp({ members = 10, lock = 'masks', pads = () => Infinity, holdsFlows = () => false } = {}) {
  const scope = { cellSize: CELL, lock };
  const seats = Array.from({ length: members }, (_, seat) => seat);
  const scheduler = new Scheduler(
    { scope, members: seats, schedule: { pseudonyms: { keys: seats } } },
    { available: pads },
    { holdsFlows, habitOf: () => undefined, onActivity: () => undefined },
  );
  /** The grants at this time, as cells by pseudonym, when the round has room for `cells`. */
  const plan = (now, cells = 100) => {
    const grants = scheduler.plan(cells * CELL * members, PERIOD_MS, now);
    return Object.fromEntries(grants.map((grant) => [grant.pseudonym, grant.cells]));
  };
  /** Wakes the pseudonyms, whose first slots then report these backlogs. */
  const report = (backlogs) => {
    backlogs.forEach((_, pseudonym) => scheduler.woke(pseudonym));
    for (const [pseudonym, cells] of Object.entries(plan(0))) {
      scheduler.heard({ pseudonym: Number(pseudonym), cells }, 1, backlogs[pseudonym], 0);
    }
  };
  return { scope, scheduler, plan, report };
}

const sum = (grants) => Object.values(grants).reduce((total, cells) => total + cells, 0);

describe('a backlog', () => {
  test('is assumed for a wake bit, and only that pseudonym gets a slot', () => {
    const { scope, scheduler, plan } = setUp();
    expect(plan(0)).toEqual({});
    scheduler.woke(3);
    expect(scheduler.pressing).toBe(true);
    expect(plan(0)).toEqual({ 3: cellsFor(scope, 900) });
  });

  test('is taken to be one cell for a wake bit in an opening', () => {
    const { scheduler, plan } = setUp();
    scheduler.woke(3, true);
    expect(plan(0)).toEqual({ 3: 1 });
  });

  test('is not granted again while a slot for it is in flight', () => {
    const { scope, scheduler, plan, report } = setUp();
    report([20_000]);
    const [first, second] = [plan(1, 40)[0], plan(2, 100)[0]];
    expect(capacityOf(scope, first) + capacityOf(scope, second)).toBeGreaterThanOrEqual(20_000);
    scheduler.heard(
      { pseudonym: 0, cells: first },
      capacityOf(scope, first),
      20_000 - capacityOf(scope, first),
      3,
    );
    expect(scheduler.pressing).toBe(false);
  });

  test('that is small is served in full, and large ones share the rest equally', () => {
    const { scope, plan, report } = setUp();
    report([1_000_000, 1_000_000, 5000]);
    const small = cellsFor(scope, 5000);
    expect(plan(1, 100 + small)).toEqual({ 0: 50, 1: 50, 2: small });
  });

  test("never gets more than the protocol's bounds for a slot and a round", () => {
    const { plan, report } = setUp();
    report([10_000_000]);
    expect(plan(1, 1_000_000)).toEqual({ 0: MAX_SLOT_BYTES / CELL });
    const all = setUp();
    all.report(Array(10).fill(10_000_000));
    const bytes = sum(all.plan(1, 1_000_000)) * CELL;
    expect(bytes).toBeLessThanOrEqual(MAX_GRANTED_BYTES);
    expect(bytes).toBeGreaterThan(MAX_GRANTED_BYTES / 2);
  });

  test('is granted only as far as pads have arrived', () => {
    let pads = 100;
    const { scheduler, plan, report } = setUp({ pads: () => pads });
    report([100_000]);
    pads = 7;
    expect(plan(1)).toEqual({ 0: 7 });
    pads = 0;
    expect([scheduler.pressing, plan(2)]).toEqual([false, {}]);
  });

  test('takes its turn when tags allow fewer slots than there are senders', () => {
    const { scheduler, plan } = setUp({ members: 12, lock: 'tags' });
    const served = [0, 1, 2].map((now) => {
      for (let pseudonym = 0; pseudonym < 12; pseudonym++)
        scheduler.heard({ pseudonym, cells: 1 }, 1, 100_000, now);
      return Object.keys(plan(now));
    });
    for (const round of served) expect(round.length).toBeLessThanOrEqual(MAX_TAGGED_SLOTS);
    expect(new Set(served.flat()).size).toBe(12);
  });
});

describe('a standing grant', () => {
  test("has the size of the sender's last message, and ends a second after it", () => {
    const { scope, scheduler, plan } = setUp();
    scheduler.woke(2);
    scheduler.heard({ pseudonym: 2, cells: plan(0)[2] }, 600, 0, 0);
    expect(plan(900)).toEqual({ 2: cellsFor(scope, 600) });
    expect([plan(1100), scheduler.standing]).toEqual([{}, false]);
  });

  test('lingers as one cell for the last two pseudonyms with a flow open, but not for ever', () => {
    const { scheduler, plan } = setUp({ holdsFlows: (pseudonym) => pseudonym !== 3 });
    for (const pseudonym of [0, 1, 2, 3]) scheduler.wasSent(pseudonym, 0);
    expect(plan(5000)).toEqual({ 1: 1, 2: 1 });
    expect(plan(20_000)).toEqual({});
  });

  test('leaves a reserve of pads, which a wake bit may use', () => {
    const { scheduler, plan } = setUp({ pads: () => RESERVE_PAD_BYTES / CELL });
    scheduler.wasSent(0, 0);
    expect(plan(0)).toEqual({});
    scheduler.woke(0);
    expect(plan(1)[0]).toBeGreaterThan(0);
  });

  test('is rationed in a large group, where every cell costs the LAN more', () => {
    const granted = (members) => {
      const { scheduler, plan } = setUp({ members });
      for (let pseudonym = 0; pseudonym < 10; pseudonym++) scheduler.wasSent(pseudonym, 0);
      return sum(plan(0));
    };
    expect([granted(10), granted(100)]).toEqual([10, 4]);
  });
});

test('a steady sender is granted its rate in advance, beyond the largest standing grant', () => {
  const { scope, scheduler, plan } = setUp();
  const backlogs = [];
  let waiting = 0;
  scheduler.woke(0);
  for (let now = 0; now < 1000; now += PERIOD_MS) {
    const cells = plan(now)[0];
    waiting += 6000;
    const sent = Math.min(waiting, capacityOf(scope, cells));
    backlogs.push((waiting -= sent));
    scheduler.heard({ pseudonym: 0, cells }, sent, waiting, now);
  }
  expect(backlogs.slice(-20)).toEqual(Array(20).fill(0));
});

test('an opening grants every pseudonym a slot, unless tags or the size of the group make that too costly', () => {
  const opening = (options) => setUp(options).scheduler.planOpening(0);
  expect(opening({ members: 3 })).toEqual([0, 1, 2].map((pseudonym) => ({ pseudonym, cells: 2 })));
  expect([opening({ lock: 'tags' }), opening({ members: 17 })]).toEqual([undefined, undefined]);
});
