/**
 * The swap test for one scenario: plays it twice, and compares what the relay saw. First all personas are at one honest
 * client. Then all are at the other; or, in a `split` scenario, only the named ones are.
 */
import { DEFAULT_NAME } from '../../src/client/shared/personas.js';
import { restorePatches } from '../inside.js';
import { firstLimit } from './limits.js';
import { play } from './play.js';
import { spread, swapped } from './pseudonyms.js';

function playBoth(scenario, double) {
  const once = (placing) => {
    try {
      return play(scenario, placing, double);
    } finally {
      restorePatches();
    }
  };
  const first = once({ seatOf: () => 0 });
  if (!scenario.split) return [first, once({ seatOf: () => 1, heirsOf: swapped })];
  const seatOf = (persona) => (persona === DEFAULT_NAME ? 0 : 1);
  return [first, once({ seatOf, heirsOf: spread(first.takers, seatOf) })];
}

const bytesIn = (sights) => sights.reduce((total, { bytes = 0 }) => total + bytes, 0);

/**
 * `difference` is the first one, if there is any. It is a `leak` unless a `limit` excuses it. Of all the `bytes` of
 * traffic that the relay decoded, `comparedBytes` came while no limit applied, so that any difference was a leak.
 */
export function swap(scenario, double) {
  const { seed } = scenario;
  const runs = playBoth(scenario, double);
  const [first, second] = runs.map(({ sights }) => sights);
  const longer = first.length >= second.length ? first : second;
  const index = longer.findIndex((_, i) => first[i]?.text !== second[i]?.text);
  const difference = index < 0 ? undefined : { index, sights: [first[index], second[index]] };

  const limit = firstLimit(runs, scenario);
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
