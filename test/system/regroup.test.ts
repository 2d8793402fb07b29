// An administrator changes the group while a user works.
import { expect, jest, test } from '@jest/globals';
import { PRIFI } from '../../harness/files.js';
import { Network, TEST_LIMIT_MS } from '../../harness/network.js';
import { keeper } from '../support/destinations.js';
import { ongoingDownload } from './support/ongoing.js';

jest.setTimeout(TEST_LIMIT_MS);

const keep = keeper();

test('a download waits for a guard that is added in its middle, and arrives whole', async () => {
  const network = await keep(new Network()).write({ clients: 2, guards: 2 });
  const { relay, clients, machine } = network;
  const [oldGuard, newGuard] = network.guards;
  const file = network.file('next.prifi-group');
  const group = (...words) =>
    machine.attempt(process.execPath, [PRIFI, 'group', ...words, '--home', network.admin.home]);
  const join = async (node) => expect(await node.command('join', file, '--yes')).toMatchObject({ status: 0 });

  await group('remove', newGuard.name);
  await group('sign', '--out', file);
  const first = [oldGuard, relay, ...clients];
  await Promise.all(first.map(join));
  for (const node of first) node.start();
  await network.ready();
  const download = await ongoingDownload(network, clients[0]);
  await download.goesOn();

  await group('add', (await newGuard.command('card')).stdout.trim());
  expect((await group('sign', '--out', file)).stderr).toContain('cuts no connection');
  await join(relay);
  await clients[0].until('name the new guard', ({ reason }) => reason?.includes(newGuard.name));
  await join(newGuard);
  await newGuard.start().until('serve', ({ state }) => state === 'ready');
  await download.goesOn();
  await download.finish();
  expect(await clients[0].status()).toMatchObject({ state: 'ready', serial: 3, anonymitySet: 2 });
  for (const node of first) expect(node.log()).not.toContain('the channels have changed');
});
