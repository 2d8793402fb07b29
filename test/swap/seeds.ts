import { expect, test } from '@jest/globals';
import { drawScenario } from '../../harness/swap/scenario.js';
import { Summary, swap } from '../../harness/swap/swap.js';

/** A scenario takes about a second, so even a slow machine plays a batch well within the time-out. */
const BATCH = 2;

/** What the relay must come to see, or a part of the scenarios has stopped working. */
const EXPECTED_SIGHTS = [
  /holds accusation/,
  /"credits"/,
  /wake bits \d*1/,
  /does not decode/,
  /sends late/,
  /sends repair/,
  /two histories/,
];

/**
 * Tests of the seeds `from` to `to`. To see why one fails, run `npm run swap -- --from SEED --count 1`, with `--split`
 * if it is one of those.
 */
export function testSeeds(from, to, { split = false } = {}) {
  const claim = split ? 'whether one client holds the personas or two' : 'whoever sends';
  const summary = new Summary();
  const seen = new Set();
  const batches = Array.from({ length: (to - from + 1) / BATCH }, (_, i) => from + BATCH * i);

  test.each(batches)(`the relay sees the same ${claim}, in ${BATCH} scenarios from seed %i`, (first) => {
    const known = summary.leaks.length;
    for (let seed = first; seed < first + BATCH; seed++) {
      const result = swap(drawScenario(seed, { split }));
      const [{ sights, visits }] = result.runs;
      summary.add(result);
      for (const pattern of EXPECTED_SIGHTS)
        if (sights.some(({ text }) => pattern.test(text))) seen.add(pattern);
      if (visits.some(({ host }) => host.startsWith('bait'))) seen.add('a cover request');
    }
    expect(summary.leaks.slice(known)).toEqual([]);
  });

  if (!split) {
    test('they lead to accusations, credit, forks, notices, repairs and cover requests', () => {
      expect(seen).toEqual(new Set([...EXPECTED_SIGHTS, 'a cover request']));
    });
  }

  test('those scenarios carry traffic, and the limits leave most of it to be compared', () => {
    expect(summary.scenarios).toBe(to - from + 1);
    expect(summary.withTraffic / summary.scenarios).toBeGreaterThan(0.8);
    expect(summary.bytes / summary.scenarios).toBeGreaterThan(3000);
    expect(summary.comparedShare).toBeGreaterThan(0.7);
  });
}
