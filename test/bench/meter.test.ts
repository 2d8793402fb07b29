import { expect, test } from '@jest/globals';
import { leastDisturbed } from '../../bench/meter.js';

/** Runs that give 0, 1, 2 and so on, with these percentages stolen from them. */
function take(thefts, count, retakes) {
  let taken = 0;
  return leastDisturbed(
    () => taken++,
    count,
    retakes,
    () => () => thefts.shift(),
  );
}

test('undisturbed runs are taken once', async () => {
  expect(await take([0, 2, 1], 3, 5)).toEqual({ runs: [0, 1, 2], stolenPercent: 1 });
});

test('the most disturbed run is taken again, and kept if the new one is worse', async () => {
  expect(await take([5, 30, 1, 9], 2, 2)).toEqual({ runs: [0, 2], stolenPercent: 3 });
});
