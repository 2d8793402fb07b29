/** The swap test for one scenario: plays it with either client as the sender, and compares what the relay saw. */
import { restorePatches } from '../inside.js';
import { LIMITS } from './limits.js';
import { play } from './play.js';

const bytesIn = (sights) => sights.reduce((total, { bytes = 0 }) => total + bytes, 0);

/**
 * `difference` is the first one, if there is any. It is a `leak` unless a `limit` excuses it. Of all the `bytes` of
 * traffic that the relay decoded, `comparedBytes` came while no limit applied, so that any difference was a leak.
 */
export function swap(scenario, double) {
  const { seed } = scenario;
  const runs = [0, 1].map((sender) => {
    try {
      return play(scenario, sender, double);
    } finally {
      restorePatches();
    }
  });
  const [first, second] = runs.map(({ sights }) => sights);
  const longer = first.length >= second.length ? first : second;
  const index = longer.findIndex((_, i) => first[i]?.text !== second[i]?.text);
  const difference = index < 0 ? undefined : { index, sights: [first[index], second[index]] };

  const [limit] = Object.entries(LIMITS)
    .map(([name, startOf]) => ({ name, from: startOf(runs) }))
    .filter(({ from }) => from < Infinity)
    .sort((a, b) => a.from - b.from);
  const excused = (sight) => sight?.content && sight.at >= limit?.from;
  const leak = difference !== undefined && !difference.sights.every(excused);
  const compared = first.slice(0, difference?.index).filter((sight) => !excused(sight));
  return {
    seed,
    scenario,
    runs,
    difference,
    limit,
    leak,
    bytes: bytesIn(first),
    comparedBytes: bytesIn(compared),
  };
}

/** Totals over results of `swap`, which are too large to keep. */
export class Summary {
  scenarios = 0;
  /** Scenarios in which the relay decoded some traffic, and the sum of the share of it that each compared. */
  withTraffic = 0;
  #shares = 0;
  bytes = 0;
  /** By name: in how many scenarios a limit applied, and in how many it excused a difference. */
  limits = {};
  leaks = [];

  add({ seed, difference, limit, leak, bytes, comparedBytes }) {
    this.scenarios++;
    this.bytes += bytes;
    if (bytes > 0) this.withTraffic++;
    if (bytes > 0) this.#shares += comparedBytes / bytes;
    if (leak) this.leaks.push({ seed, sights: difference.sights.map((sight) => sight?.text) });
    if (!limit) return;
    const counts = (this.limits[limit.name] ??= { applied: 0, excused: 0 });
    counts.applied++;
    if (difference && !leak) counts.excused++;
  }

  /** The mean over scenarios, so that a few uploads do not outweigh all the rest. */
  get comparedShare() {
    return this.#shares / this.withTraffic;
  }
}
