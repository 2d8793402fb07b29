/** Plays a scenario once, with each persona's script at one of the two honest clients. */
import { takeOver } from '../sim/adversary.js';
import { skewed } from '../sim/clock.js';
import { Network } from '../sim/network.js';
import { reorderKeys, watchPseudonyms } from './pseudonyms.js';
import { SeededRelay } from './relay.js';
import { User } from './user.js';

/**
 * A client draws four bytes for each random wait, such as a cool-down. The sender must draw the same waits in both
 * runs, and so must the other client. Keys and tokens stay each client's own.
 */
function fixWaits(client, value) {
  const { random } = client;
  client.random = (length) => (length === 4 ? Uint8Array.of(0, 0, 0, value) : random(length));
}

/**
 * `seatOf` places each persona, and `heirsOf` is for `reorderKeys`. Returns the adversary's visits and sights, who took
 * the first client's pseudonyms, and what `limits.ts` needs.
 */
export function play(scenario, { seatOf, heirsOf }, double) {
  const { seed, split, channel, client, clocks, script } = scenario;
  const network = new Network({
    seed: `swap ${seed}`,
    channels: [channel],
    coverRequests: client.coverRequests,
    client,
    lan: { delay: 0.5 },
    guardDelay: 0.2,
  });
  network.jobMs = () => 0.1;
  const heard = takeOver(network);
  const [guard] = network.guards;
  const honest = network.clients.slice(0, 2);
  if (heirsOf) reorderKeys(guard, heirsOf);
  honest.forEach((each, seat) => {
    each.clock = skewed(network.clock, clocks[seat]);
    fixWaits(each, split || seat === seatOf() ? 40 : 170);
  });
  double?.({ honest });
  for (const node of [network.relay, guard, ...honest]) node.start();

  const [takers, waits] = [[], []];
  watchPseudonyms(honest[0], { takers, waits });
  const users = honest.flatMap((each, seat) => {
    const steps = script.filter(({ persona }) => seatOf(persona) === seat);
    return steps.length > 0 ? new User(each, steps) : [];
  });
  const relay = new SeededRelay(network, heard, scenario, () => users.forEach((user) => user.follow()));
  relay.play();
  return {
    visits: network.internet.visits,
    sights: relay.observer.sights,
    spans: relay.spans,
    diary: users.flatMap(({ diary }) => diary),
    progress: users.flatMap(({ progress }) => progress),
    takers,
    waits,
  };
}
