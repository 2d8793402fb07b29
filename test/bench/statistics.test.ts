import { expect, test } from '@jest/globals';
import { summarise } from '../../bench/statistics.js';

test('a figure is the median of the runs, and its tail is taken from the bad end of all samples', () => {
  expect(summarise([[1, 2, 3], [4], [100, 100, 100, 100, 100]])).toMatchObject({
    median: 4,
    p95: 100,
    samples: 9,
  });
  const rates = [...Array(101).keys()];
  expect([summarise(rates).p95, summarise(rates, true).p95]).toEqual([95, 5]);
  expect(summarise([[]]).median).toBeNaN();
});
