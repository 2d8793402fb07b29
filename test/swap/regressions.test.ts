/** Leaks that the swap test found. Each takes a drawn scenario, and makes what led to the leak more frequent. */
import { expect, test } from '@jest/globals';
import { drawScenario } from '../../harness/swap/scenario.js';
import { swap } from '../../harness/swap/swap.js';

test.each([10, 23, 27])('an accusation about a late echo does not show who was late (seed %i)', (seed) => {
  const scenario = drawScenario(seed);
  const habits = { ...scenario.habits, echoes: 0.15 };
  const moves = [200, 500, 800].map((at, i) => ({ kind: 'hold', at, seat: i % 2, ms: 170 }));
  const channel = { ...scenario.channel, pseudonyms: 1 };
  const script = scenario.script.filter(({ persona = 'default' }) => persona === 'default');
  const { difference, runs } = swap({ ...scenario, channel, script, habits, moves });
  expect(difference).toBeUndefined();
  expect(runs[0].sights.some(({ text }) => text.includes('sends late'))).toBe(true);
});
