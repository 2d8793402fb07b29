import { expect, test } from '@jest/globals';
import { DOUBLES } from '../../harness/swap/doubles.js';
import { drawScenario } from '../../harness/swap/scenario.js';
import { swap } from '../../harness/swap/swap.js';

/** The same seeds in which `swap.test.ts` finds no leak. */
const SEEDS = Array.from({ length: 60 }, (_, i) => 1 + i);

test.each(Object.keys(DOUBLES))('without %s, the seeded scenarios find a leak', (rule) => {
  expect(SEEDS.some((seed) => swap(drawScenario(seed), DOUBLES[rule]).leak)).toBe(true);
});
