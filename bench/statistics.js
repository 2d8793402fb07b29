/** Order statistics. An empty list gives NaN, never a figure. */
import { randomInt } from 'node:crypto';

export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const mean = (values) => sum(values) / values.length;

export function deviation(values) {
  const centre = mean(values);
  return Math.sqrt(mean(values.map((value) => (value - centre) ** 2)));
}

export function quantile(values, share) {
  const sorted = Float64Array.from(values).sort();
  const position = share * (sorted.length - 1);
  const [below, above] = [sorted[Math.floor(position)], sorted[Math.ceil(position)]];
  return below + (above - below) * (position % 1);
}

export const median = (values) => quantile(values, 0.5);

/**
 * Each run is one figure or a list of samples. The median is that of the runs' medians, so that one bad run
 * does not move it; the 95th percentile is over all samples, counted from the good end.
 */
export function summarise(runs, higherIsBetter = false) {
  const medians = runs.map((run) => median([run].flat()));
  const samples = runs.flat();
  return {
    median: median(medians),
    p95: quantile(samples, higherIsBetter ? 0.05 : 0.95),
    runs: medians,
    samples: samples.length,
  };
}

export function shuffled(list, below = randomInt) {
  const result = [...list];
  for (let i = result.length - 1; i > 0; i--) {
    const other = below(i + 1);
    [result[i], result[other]] = [result[other], result[i]];
  }
  return result;
}

/** How many of these ascending values are at most `limit`. */
export function countUpTo(values, limit) {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] <= limit) low = middle + 1;
    else high = middle;
  }
  return low;
}
