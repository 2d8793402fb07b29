/** Plays a scenario once, with its script at one of the two honest clients. */
import { runJob } from '../../src/protocol/host/jobs.js';
import { takeOver } from '../sim/adversary.js';
import { skewed } from '../sim/clock.js';
import { Network } from '../sim/network.js';
import { SeededRelay } from './relay.js';
import { User } from './user.js';

/**
 * Makes the honest guard's secret permutation give each honest client the place that the other would have had. Both
 * permutations are equally likely. With it the sender has the same pseudonym number in both runs, in every epoch.
 */
function swapPseudonyms(guard) {
  guard.job = (job) => {
    if (job.name !== 'takeTurn') return undefined;
    const { base, keys } = job.input.input;
    const each = keys.length / 3;
    const other = (index) => (index < 2 * each ? (index + each) % (2 * each) : index);
    const input = { ...job.input, input: { base, keys: keys.map((_, index) => keys[other(index)]) } };
    const outcome = runJob({ ...job, input });
    const { permutation } = outcome.output.shuffleSecret;
    permutation.set(permutation.map(other));
    return outcome;
  };
}

/**
 * A client draws four bytes for each random wait, such as a cool-down. The sender must draw the same waits in both
 * runs, and so must the other client. Keys and tokens stay each client's own.
 */
function fixWaits(client, value) {
  const { random } = client;
  client.random = (length) => (length === 4 ? Uint8Array.of(0, 0, 0, value) : random(length));
}

/** Returns the adversary's visits and sights, and for `limits.ts` the relay's spans and the user's diary and progress. */
export function play(scenario, sender, double) {
  const { seed, channel, client, clocks, script } = scenario;
  const network = new Network({
    seed: `swap ${seed}`,
    channels: [{ pseudonyms: 1, ...channel }],
    coverRequests: client.coverRequests,
    client,
    lan: { delay: 0.5 },
    guardDelay: 0.2,
  });
  network.jobMs = () => 0.1;
  const heard = takeOver(network);
  const [guard] = network.guards;
  const honest = network.clients.slice(0, 2);
  if (sender === 1) swapPseudonyms(guard);
  honest.forEach((each, seat) => {
    each.clock = skewed(network.clock, clocks[seat]);
    fixWaits(each, seat === sender ? 40 : 170);
  });
  double?.({ honest });
  for (const node of [network.relay, guard, ...honest]) node.start();

  const user = new User(honest[sender], script);
  const relay = new SeededRelay(network, heard, scenario, () => user.follow());
  relay.play();
  return {
    visits: network.internet.visits,
    sights: relay.observer.sights,
    spans: relay.spans,
    diary: user.diary,
    progress: user.progress,
  };
}
