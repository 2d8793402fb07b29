import { expect, test } from '@jest/globals';
import { judge } from '../../bench/report/verdict.js';

const delay = { must: { ratio: 2 }, aim: { ratio: 1.3 } };
const verdict = (row, result, binding = true) => judge(row, result, binding).verdict;

test('a delay passes below its ratio, and a rate above', () => {
  expect([26, 40, 41].map((ms) => verdict(delay, { runs: [ms], baseline: [20] }))).toEqual([
    'aim',
    'must',
    'short',
  ]);
  const rate = { higherIsBetter: true, must: { ratio: 0.1 }, aim: { ratio: 0.35 } };
  expect([35, 10, 9].map((mbps) => verdict(rate, { runs: [mbps], baseline: [100] }))).toEqual([
    'aim',
    'must',
    'short',
  ]);
});

test('nothing passes without samples, without its baseline, with heavy loss or in a tiny run', () => {
  expect(verdict(delay, { runs: [[]], baseline: [20] })).toBe('error');
  expect(verdict(delay, { runs: [1] })).toBe('short');
  expect(verdict({ must: { value: 100 } }, { runs: [1], spoilt: true })).toBe('short');
  expect(verdict(delay, { runs: [1], baseline: [20] }, false)).toBe('measured');
});
