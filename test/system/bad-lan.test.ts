// A LAN that loses packets, or changes under a client.
import { expect, jest, test } from '@jest/globals';
import { keeper } from '../support/destinations.js';
import { TEST_LIMIT_MS } from './support/network.js';
import { Office } from './support/office.js';
import { MEGABYTE } from './support/transfers.js';

jest.setTimeout(TEST_LIMIT_MS);

const UDP = 'meta l4proto udp';
const keep = keeper();

/** Each client loses its own share of the broadcasts, from before it joins. */
async function transferWithLoss(percent, downstream) {
  const lose = ([, ...clients]) => Promise.all(clients.map((host) => host.lose(percent, UDP)));
  const { network, files } = await keep(new Office()).open(Array(3).fill(downstream), lose);
  await Promise.all(network.clients.slice(0, 2).map((client) => files.bothWays(client, MEGABYTE)));
  for (const { machine } of network.clients) expect(await machine.countLost()).toBeGreaterThan(0);
  return Promise.all(network.clients.map((client) => client.status()));
}

test.each([
  [10, 'auto'],
  [10, 'udp'],
  [30, 'auto'],
  [30, 'udp'],
])('transfers are intact with %i%% of UDP lost, under --downstream %s', async (percent, downstream) => {
  const statuses = await transferWithLoss(percent, downstream);
  const undisturbed = { state: 'ready', anonymitySet: 3, ...(downstream === 'udp' && { downstream }) };
  expect(statuses).toMatchObject(Array(3).fill(undisturbed));
});

test.each([
  ['auto', 'tcp'],
  ['udp', 'udp'],
])(
  'transfers are intact with all UDP dropped, and --downstream %s reports %s',
  async (setting, downstream) => {
    expect(await transferWithLoss(100, setting)).toMatchObject(Array(3).fill({ state: 'ready', downstream }));
  },
);

test('a client whose address changes joins again by itself', async () => {
  const { network, files } = await keep(new Office()).open([]);
  const [mover, ...others] = network.clients;
  await mover.machine.ip('address flush dev eth0', 'address add 10.77.0.99/24 broadcast + dev eth0');
  await network.epochOf(others);
  await files.download(others[0], 100_000);
  await network.ready();
  await files.bothWays(mover, 100_000);
});
