/**
 * Plays workloads one after another on a simulated network, and prints their figures:
 *
 *     node build/harness/sim/play.js wifi echo echo-beside-download clients=20 weakMbps=10 cores=2 forMs=5000
 *
 * `workloads.ts` has the names and the options. `downstream=tcp` sets that for every client.
 */
import { networkNamed, play } from './workloads.js';

const words = process.argv.slice(2);
const [name, ...workloads] = words.filter((word) => !word.includes('='));
const pairs = words.filter((word) => word.includes('=')).map((word) => word.split('='));
const { downstream = 'auto', ...options } = Object.fromEntries(
  pairs.map(([key, value]) => [key, Number.isNaN(Number(value)) ? value : Number(value)]),
);

const network = networkNamed(name, { ...options, client: { downstream } });
for (const workload of workloads) {
  const figures = Object.entries(play(network, workload, options));
  const shown = figures.map(
    ([key, value]) => `${key} ${Array.isArray(value) ? `[${value}]` : +value.toFixed(1)}`,
  );
  console.log(`${name} ${workload}: ${shown.join(', ')}`);
  network.run(1500);
}
