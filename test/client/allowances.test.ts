import { expect, test } from '@jest/globals';
import { checkTiming } from '../../src/cli/doctor/timing.js';
import { Allowances, slownessFrom } from '../../src/client/round/timing/allowances.js';

const ONE_SLOT = { pseudonyms: 1, seals: 1, bytes: 256 };

/** Fills one round in so many milliseconds, and gives the time at which the answer may leave. */
function machine(slowness) {
  const host = { clock: { now: () => host.time }, sleepUntil: (time) => (host.until = time) };
  const allowances = new Allowances(host, slowness);
  const fill = (milliseconds, own, more = {}) => {
    host.time = milliseconds;
    allowances.finishFilling({ ...ONE_SLOT, ...more }, 0, own);
    return host.until;
  };
  return { allowances, fill };
}

test('R10: a slower machine sets more time aside, and real rounds never change that', () => {
  const [quick, slow] = [machine(1), machine(4)];
  const usual = slow.fill(0.01, false);
  expect(usual).toBeGreaterThan(3.5 * quick.fill(0.01, false));
  for (let i = 0; i < 100; i++) slow.fill(5, true);
  expect([slow.fill(0.01, true), slow.fill(0.01, false)]).toEqual([usual, usual]);
});

test.each(['pseudonyms', 'seals', 'bytes'])('R10: the time grows with the number of %s', (what) => {
  const { fill } = machine(1);
  expect(fill(0, false, { [what]: 4 * ONE_SLOT[what] })).toBeGreaterThan(fill(0, false));
});

test('the measurement goes by the median, so that one stall at the start does not count', () => {
  expect(slownessFrom([2, 2, 2, 2, 500])).toBe(5);
  expect([slownessFrom([0.01]), slownessFrom([]), slownessFrom([500])]).toEqual([1, 1, 20]);
});

test('overruns are counted apart for own slots, and the doctor minds only a difference', () => {
  const verdict = (ownEvery, otherEvery) => {
    const { allowances, fill } = machine(1);
    for (let i = 0; i < 400; i++) {
      fill(i % ownEvery === 0 ? 1 : 0, true);
      fill(i % otherEvery === 0 ? 1 : 0, false);
    }
    return checkTiming({ answerTiming: allowances.timing })[0];
  };
  expect(verdict(4, 100)).toMatchObject({ result: 'problem', text: expect.stringMatching(/25\.0%.* 1\.0%/) });
  expect(verdict(4, 4).result).toBe('ok');
  expect(checkTiming({ answerTiming: machine(1).allowances.timing })).toEqual([]);
});
