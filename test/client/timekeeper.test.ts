/** R19 on the times of rounds alone. */
import { expect, test } from '@jest/globals';
import { VirtualClock } from '../../harness/sim/clock.js';
import { NOTICE_GRAIN_MS } from '../../src/client/round/timing/constants.js';
import { Timekeeper } from '../../src/client/round/timing/timekeeper.js';
import { createClockMemory, SlewedClock } from '../../src/client/shared/slewed-clock.js';
import { LISTINGS } from '../../src/protocol/wire/limits.js';

/** A client that has joined at time 0 on both clocks. `read` gives it the next round, with this cut-off. */
function joined() {
  const clock = new VirtualClock();
  const timekeeper = new Timekeeper(clock, new SlewedClock(clock, createClockMemory()), () => 128);
  let round = 0;
  const read = (cutoff, parts, markedNew = false) =>
    timekeeper.read(
      round++,
      { cutoff, release: cutoff + 2, grants: [], records: [{ sealed: [] }], destinations: [], ...parts },
      markedNew,
    );
  read(0, { opening: {} }, true);
  return { clock, timekeeper, read };
}

test('an opening steps the offset only if it marks the client new', () => {
  const cutoffsAfter = (markedNew) => {
    const { clock, read } = joined();
    clock.run(100);
    return read(130, { opening: {} }, markedNew).cutoff;
  };
  expect([false, true].map(cutoffsAfter)).toEqual([130, 100]);
});

test('a notice does not tell a fast machine from a slow one', () => {
  const arrivals = [0.3, 1, 5].map((marginMs) => {
    const { clock, timekeeper, read } = joined();
    clock.run(10 * NOTICE_GRAIN_MS);
    return timekeeper.checkPunctual(read(1), marginMs).arrival;
  });
  expect(arrivals).toEqual(new Array(3).fill(11 * NOTICE_GRAIN_MS));
});

test.each([
  ['a later first round', { from: 2 }],
  ['an earlier last round', { through: 1 }],
  ['an earlier arrival, and so a shorter quiet time', { arrival: 50 }],
])('a late client stays silent after a listing with %s', (_, change) => {
  const { clock, timekeeper, read } = joined();
  clock.run(100);
  timekeeper.checkPunctual(read(1), 0);
  const notice = timekeeper.checkPunctual(read(2), 0);
  read(100, { lateness: { ...notice, ...change } });
  expect(timekeeper.owesListing).toBe(true);
  read(100, { lateness: notice });
  expect(timekeeper.owesListing).toBe(false);
});

test('listings are counted from the opening, so an old member refuses the same round as a newcomer', () => {
  const { read } = joined();
  const list = () => read(0, { lateness: { from: 0, through: 0, arrival: 0 } });
  for (let i = 0; i < LISTINGS.burst; i++) list();
  read(0, { opening: {} });
  for (let i = 0; i < LISTINGS.burst; i++) list();
  expect(list).toThrow(/without end/);
});
