import { expect, test } from '@jest/globals';
import { drawScenario } from '../../harness/swap/scenario.js';
import { Summary, swap } from '../../harness/swap/swap.js';

const BATCH = 10;

/** Tests of the seeds `from` to `to`. To see why one fails, run `npm run swap -- --from SEED --count 1`. */
export function testSeeds(from, to) {
  const summary = new Summary();
  const batches = Array.from({ length: (to - from + 1) / BATCH }, (_, i) => from + BATCH * i);

  test.each(batches)(`the relay sees the same whoever sends, in ${BATCH} scenarios from seed %i`, (first) => {
    const known = summary.leaks.length;
    for (let seed = first; seed < first + BATCH; seed++) summary.add(swap(drawScenario(seed)));
    expect(summary.leaks.slice(known)).toEqual([]);
  });

  test('those scenarios carry traffic, and the limits leave most of it to be compared', () => {
    expect(summary.scenarios).toBe(to - from + 1);
    expect(summary.withTraffic / summary.scenarios).toBeGreaterThan(0.9);
    expect(summary.bytes / summary.scenarios).toBeGreaterThan(3000);
    expect(summary.comparedShare).toBeGreaterThan(0.8);
  });
}
