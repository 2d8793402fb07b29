import { expect, test } from '@jest/globals';
import { areaUnderCurve, summarise } from '../../bench/statistics.js';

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

test('the area under the curve counts the pairs that a positive wins, and ties as half', () => {
  expect(areaUnderCurve([5, 6], [1, 2])).toBe(1);
  expect(areaUnderCurve([1, 1], [1, 1, 1])).toBe(0.5);
  expect(areaUnderCurve([2], [1, 2, 3, 4])).toBe(0.375);
});
