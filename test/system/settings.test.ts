// Networks that are started or set up otherwise than by default.
import { expect, jest, test } from '@jest/globals';
import { Network, TEST_LIMIT_MS } from '../../harness/network.js';
import { keeper } from '../support/destinations.js';
import { MEGABYTE, serveFiles } from './support/transfers.js';

jest.setTimeout(TEST_LIMIT_MS);

const keep = keeper();
const written = (options) => keep(new Network()).write(options);

// Of any two roles, each comes first in one of these.
test.each(['clients guards relay', 'relay clients guards', 'guards relay clients'])(
  'nodes that start in the order %s find each other',
  async (order) => {
    const network = await written({ clients: 2 });
    for (const kind of order.split(' ')) {
      const nodes = [network[kind]].flat().map((node) => node.start());
      for (const node of nodes) await node.answers();
    }
    await network.ready();
    await (await serveFiles(network)).download(network.clients[0], 10_000);
  },
);

test('clients with --verify-shuffle and --downstream tcp carry traffic beside one with --downstream udp', async () => {
  const network = await written({ clients: 3, guards: 2 });
  const { clients } = network;
  network.startServers();
  clients[0].start('--verify-shuffle');
  clients[1].start('--downstream', 'tcp');
  clients[2].start('--downstream', 'udp');
  await network.ready();
  const files = await serveFiles(network);
  await Promise.all(clients.map((client) => files.bothWays(client, MEGABYTE)));
  expect([await clients[1].status(), await clients[2].status()]).toMatchObject([
    { downstream: 'tcp' },
    { downstream: 'udp' },
  ]);
  // The client on TCP gets its own copy of everyone's downloads.
  expect((await network.relay.status()).totals.unicastBytes).toBeGreaterThan(3 * MEGABYTE);
});

test('a channel locked by tags carries traffic beside one locked by masks', async () => {
  const channels = [
    { name: 'masked', lock: 'masks' },
    { name: 'tagged', lock: 'tags' },
  ];
  const config = { client: (index) => ({ channel: channels[index].name }) };
  const network = await written({ clients: 2, guards: 2, channels, config });
  await network.start();
  for (const client of network.clients) {
    await client.until('be in both channels', (status) =>
      status.channels.every(({ members }) => members === 2),
    );
  }
  const files = await serveFiles(network);
  await Promise.all(network.clients.map((client) => files.bothWays(client, MEGABYTE)));
  expect(await Promise.all(network.nodes.map((node) => node.status()))).toMatchObject([
    { totals: { damagedSlots: 0 } },
    ...network.guards.map(() => ({ verdicts: [] })),
    ...channels.map(({ name }) => ({ channel: name, channels: [{ state: 'ready' }, { state: 'ready' }] })),
  ]);
});
