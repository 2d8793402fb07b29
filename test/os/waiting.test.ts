/** Windows and macOS are not run here. These play timers that are as late as those systems' manuals allow. */
import { describe, expect, test } from '@jest/globals';
import { block, ExactAlarm, latenessOn } from '../../src/system/waiting.js';

const TICK_MS = 15.625;
const POLL_MS = 0.01;
const SYSTEMS = [
  ['win32', (start, length) => Math.ceil((start + length) / TICK_MS) * TICK_MS],
  ['darwin', (start, length) => start + 1.5 * length],
];

function machine(endOfWait, time) {
  let next;
  let polledMs = 0;
  const schedule = (at, action) => ((next = () => ((time = at), action())), { cancel() {} });
  return {
    now: () => (time += POLL_MS / 10),
    timer: (length, action) => schedule(endOfWait(time, length), action),
    soon: (action) => ((polledMs += POLL_MS), schedule(time + POLL_MS, action)),
    nap: (length) => (time = endOfWait(time, length)),
    run() {
      for (let step = next; step; step = next) {
        next = undefined;
        step();
      }
      return polledMs;
    },
  };
}

describe.each(SYSTEMS)("with %s's timers", (platform, endOfWait) => {
  test.each([0.3, 2, 9, 40, 500, 2600])('an alarm after %f ms is on time, and polls briefly', (delay) => {
    for (const start of [0.2, 7, 15]) {
      const timers = machine(endOfWait, start);
      let fired;
      new ExactAlarm(timers, latenessOn(platform), delay, () => (fired = timers.now()));
      expect(timers.run()).toBeLessThan(18);
      expect(fired).toBeCloseTo(start + delay, 1);
    }
  });

  test("an answer's moment does not depend on the work that came before it", () => {
    for (const workMs of [0.05, 0.5, 1.9]) {
      const timers = machine(endOfWait, workMs);
      block(timers, 2, latenessOn(platform).naps);
      expect(timers.now()).toBeCloseTo(2, 1);
    }
  });
});
