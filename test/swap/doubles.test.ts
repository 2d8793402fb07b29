import { expect, test } from '@jest/globals';
import { DOUBLES, SPLIT_DOUBLES } from '../../harness/swap/doubles.js';
import { drawScenario } from '../../harness/swap/scenario.js';
import { swap } from '../../harness/swap/swap.js';

/** A seed that finds each leak. If a change to the scenarios loses one, look with `npm run swap -- --without RULE`. */
const SEEDS = {
  'R19-cutoff': 1,
  'R19-release': 1,
  'R19-notices': 2,
  R7: 110,
  R9: 10,
  R11: 29,
  R13: 110,
  'R20-queue': 1,
  'R20-quiet': 2,
};

test.each(Object.keys(DOUBLES))('without %s, a swap finds a leak', (rule) => {
  expect(swap(drawScenario(SEEDS[rule]), DOUBLES[rule]).leak).toBe(true);
});

test.each(Object.keys(SPLIT_DOUBLES))('without %s, a split finds a leak', (rule) => {
  expect(swap(drawScenario(SEEDS[rule], { split: true }), SPLIT_DOUBLES[rule]).leak).toBe(true);
});

// `swap.test.ts` and `split.test.ts` play the other seeds.
test.each([SEEDS.R7, SEEDS.R11])('with every rule in place, seed %i finds none', (seed) => {
  expect(swap(drawScenario(seed)).leak).toBe(false);
});
