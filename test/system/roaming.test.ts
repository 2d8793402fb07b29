// A laptop that starts outside the office and then comes in. Each of the two networks reaches one address of the relay.
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, jest, test } from '@jest/globals';
import { Network, TEST_LIMIT_MS } from '../../harness/network.js';
import { AdminHome } from '../../src/config/admin/admin-home.js';
import { pinGroup } from '../../src/config/home/group-store.js';
import { Lab } from './support/namespaces.js';
import { serveFiles } from './support/transfers.js';

jest.setTimeout(TEST_LIMIT_MS);

const OUTSIDE = '10.88.0.1';
const [lab, network] = [new Lab(), new Network()];
let desktop, laptop, files;

beforeAll(async () => {
  const [office, street] = [await lab.lan(), await lab.lan()];
  const hosts = [];
  for (const number of [1, 2, 3, 4]) hosts.push(await office.host(`10.77.0.${number}/24`));
  const [relay, ...clients] = hosts;
  await street.plug(relay, `${OUTSIDE}/24`);
  await street.plug(clients[2], '10.88.0.4/24');
  await clients[2].ip('link set eth0 down');
  await network.write({
    clients: 3,
    hosts: { relay, clients },
    channels: [{ name: 'local' }, { name: 'everyone' }],
    config: { relay: { alsoListen: [`${OUTSIDE}:7610`] } },
  });
  appendFileSync(
    join(network.admin.home, 'group.toml'),
    `\n[roaming]\noutside_addresses = ["${OUTSIDE}:7610"]\noutside_channels = ["everyone"]\n`,
  );
  const group = new AdminHome(network.admin.home).sign();
  for (const { home } of network.nodes) pinGroup(home, group);
  for (const node of network.nodes) node.start();
  [desktop, , laptop] = network.clients;
  files = await serveFiles(network);
});
afterAll(async () => {
  await lab.close();
  await network.close();
});

const carries = (client, channel, members) =>
  client.until(
    `carry on ${channel} among ${members}`,
    (status) => status.state === 'ready' && status.channel === channel && status.members === members,
  );

async function asksAndThenCarries(title, move) {
  expect((await laptop.until('ask', ({ cause }) => cause === 'moved')).move).toEqual(move);
  await expect(files.download(laptop, 1000)).rejects.toThrow();
  expect(await laptop.command('accept', '--yes')).toMatchObject({
    status: 0,
    stdout: expect.stringContaining(title),
  });
  // A persona that the move broke off is in its cool-down, which consent does not lift.
  await laptop.command('renew');
  await carries(laptop, move.channel, 3);
  await files.download(laptop, 100_000);
}

test("from outside it finds the relay, stays off the office's channel, and carries only with consent", async () => {
  await asksAndThenCarries('left the office', { outside: true, channel: 'everyone' });
  await carries(desktop, 'local', 2);
});

test('back in the office it asks again', async () => {
  await laptop.machine.ip('link set eth1 down', 'link set eth0 up');
  await asksAndThenCarries('back in the office', { outside: false, channel: 'local' });
  await carries(desktop, 'local', 3);
});
