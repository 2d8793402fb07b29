/** Plays one simulated group, and prints its figures as JSON: `node bench/sizing.js NETWORK CLIENTS MILLISECONDS`. */
import { networkNamed, NETWORKS, play } from '../build/harness/sim/workloads.js';

/** How the simulator says that a group did not start, or that an echo never came back. Any other error is a bug. */
const GAVE_UP = /not every client became ready|still waiting for/;

const [name, clients, forMs] = [process.argv[2], ...process.argv.slice(3).map(Number)];
const figures = { bareMs: NETWORKS[name].bareMs };
try {
  const network = networkNamed(name, { clients });
  const began = network.clock.now();
  // Virtual time is cheap where little is sent, and dear in a download.
  const lengths = { echo: 2 * forMs, 'echo-beside-download': forMs, upload: forMs / 2 };
  for (const [workload, length] of Object.entries(lengths)) {
    figures[workload] = play(network, workload, { warmMs: forMs / 2, forMs: length });
    figures.elapsedMs = network.run(forMs / 2).clock.now() - began;
  }
} catch (error) {
  if (!GAVE_UP.test(error.message)) throw error;
  figures.failure = error.message.split('\n')[0];
}
console.log(JSON.stringify(figures));
