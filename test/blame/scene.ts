import { watchRounds } from '../../harness/inside.js';
import { Echo, Network } from '../../harness/sim/network.js';
import { on } from './cheats.js';
import { verdictsAt } from './verdicts.js';
import { trustSetUp } from './set-up.js';

watchRounds();

export const LOCKS = ['masks', 'tags'];

/** A network that has not started. Small cells bring traps sooner; one pseudonym each, a slow pace and short holds keep runs cheap. */
export function scene(lock, { channel, ...options } = {}) {
  const network = new Network({
    channels: [{ lock, pseudonyms: 1, cellSize: 128, paceMs: 20, idlePaceMs: 200, ...channel }],
    guardDelay: 5,
    client: { cooldownSeconds: [1, 1] },
    ...options,
  });
  const { relay, guards, clients } = network;
  for (const node of network.nodes) node.job = trustSetUp;
  const warrants = new Set();
  on(relay, 'outgoing', 'warrant', ({ warrant }) => void warrants.add(warrant.trap ? 'trap' : 'accusation'));
  return {
    network,
    relay,
    guards,
    clients,
    user: clients[0],
    bystander: clients[1],
    cheater: clients.at(-1),
    warrants,
  };
}

/** Runs until the relay has convicted so many, and the news has spread. Returns its verdicts. */
export function untilVerdicts(network, count = 1) {
  network.until(() => network.relay.disk.verdicts.length >= count, 60_000).run(100);
  return verdictsAt(network.relay);
}

export const smallFlow = (client) => new Echo(client).send(600).end();

export function outcomeOf(network, flow) {
  network.until(() => flow.over, 120_000);
  return flow.state;
}

/** As `prifi group readmit`, `group sign`, and `join` on the relay. */
export function readmit(network, node) {
  const { guards, clients, serial } = network.group;
  const mark = (party) => (party.name === node.name ? { ...party, readmitted: serial + 1 } : party);
  network.relay.join(network.sign({ guards: guards.map(mark), clients: clients.map(mark) }));
}
