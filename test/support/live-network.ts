/** Real nodes on loopback, a process each, for one test. */
import { statusOf } from '../../bench/support/network.js';
import { freePorts } from '../../bench/support/ports.js';
import { until } from '../../bench/support/processes.js';
import { launchPrifi, network } from './homes.js';

export const TIMEOUT_MS = 240_000;

export const freeNetwork = async (options = {}) =>
  network({ guards: 1, basePort: await freePorts(104), ...options });

export const reaches = ({ home }, check) =>
  until(
    `${home}: ${check}`,
    async () => {
      const status = await statusOf(home);
      return status && check(status) && status;
    },
    { withinMs: TIMEOUT_MS, everyMs: 100 },
  );

/** Resolves once the node's ports are open. */
export async function start(role, node) {
  const running = launchPrifi([role, '--home', node.home]);
  await reaches(node, () => true);
  return running;
}

export async function startAll({ relay, guards, clients }) {
  await Promise.all([
    start('relay', relay),
    ...guards.map((guard) => start('guard', guard)),
    ...clients.map((client) => start('client', client)),
  ]);
  for (const client of clients)
    await reaches(client, ({ state, members }) => state === 'ready' && members === clients.length);
}
