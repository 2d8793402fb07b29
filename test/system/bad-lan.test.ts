// A LAN that loses packets, or has a weak link.
import { expect, jest, test } from '@jest/globals';
import { TEST_LIMIT_MS } from '../../harness/network.js';
import { keeper } from '../support/destinations.js';
import { Office } from './support/office.js';
import { MEGABYTE } from './support/transfers.js';

jest.setTimeout(TEST_LIMIT_MS);

const UDP = 'meta l4proto udp';
const keep = keeper();

/** Each client loses its own share of the broadcasts, from before it joins. Gives the two senders' statuses. */
async function transferWithLoss(percent) {
  const lose = ([, ...clients]) => Promise.all(clients.map((host) => host.lose(percent, UDP)));
  const { network, files } = await keep(new Office()).open(['auto', 'udp', 'auto'], lose);
  const senders = network.clients.slice(0, 2);
  await Promise.all(senders.map((client) => files.bothWays(client, MEGABYTE / 2)));
  for (const { machine } of network.clients) expect(await machine.countLost()).toBeGreaterThan(0);
  return Promise.all(senders.map((client) => client.status()));
}

const UNDISTURBED = { state: 'ready', anonymitySet: 3 };

test.each([10, 30])(
  'with %i%% of UDP lost, transfers are intact under auto and under udp',
  async (percent) => {
    expect(await transferWithLoss(percent)).toMatchObject([
      UNDISTURBED,
      { ...UNDISTURBED, downstream: 'udp' },
    ]);
  },
);

test('with all UDP dropped, transfers are intact, and only a client under auto moves to TCP', async () => {
  expect(await transferWithLoss(100)).toMatchObject([
    { ...UNDISTURBED, downstream: 'tcp' },
    { ...UNDISTURBED, downstream: 'udp' },
  ]);
});

test("with one member on 1 Mbit/s, another's download is intact and nobody loses their place", async () => {
  const { network, files, lan } = await keep(new Office()).open(['auto', 'auto', 'auto']);
  const [loader, , weak] = network.clients;
  // The relay first learns that the LAN is fast, as it would before somebody walks away from the access point.
  await files.download(loader, 4 * MEGABYTE);
  await lan.limit(weak.machine, 1);
  await files.download(loader, 0.8 * MEGABYTE);
  // The loader's set dates from its first download. It would lack a member that was dropped, even one that came back.
  expect(await loader.status()).toMatchObject(UNDISTURBED);
  expect(await weak.status()).toMatchObject(UNDISTURBED);
});
