/** Real nodes against stand-ins for their peers in another release. */
import { once } from 'node:events';
import { createServer } from 'node:tls';
import { jest } from '@jest/globals';
import { TEST_LIMIT_MS } from '../../harness/network.js';
import { portOf } from '../../harness/ports.js';
import { openHome } from '../../src/config/home/home.js';
import { credentialsOf } from '../../src/transport/link/certificate.js';
import { afterwards, freeNetwork, prifi } from '../support/homes.js';
import { dialAs } from '../transport/support.js';

jest.setTimeout(TEST_LIMIT_MS);

async function listenAs(version, node, role) {
  const refusal = `HTTP/1.1 426 Upgrade Required\r\nprifi-versions: prifi.${version}\r\n\r\n`;
  const server = createServer(credentialsOf(openHome(node.home, role).identity), (socket) =>
    socket.on('error', () => {}).once('data', () => socket.end(refusal)),
  );
  await once(server.listen(portOf(node.address), '127.0.0.1'), 'listening');
  afterwards(() => server.close());
}

async function dialFrom(version, node, role, listener, listenerRole) {
  const home = openHome(node.home, role);
  const server = {
    port: portOf(listener.address),
    expect: openHome(listener.home, listenerRole).identity.publicKey,
  };
  await dialAs(version, server, home.identity, { group: home.readGroup().id });
}

/** Who must be upgraded, as the status has it. `prifi status` and `prifi doctor` must say the same, once each. */
async function namedBy(node, count) {
  await node.until('name the old nodes', ({ upgrades }) => upgrades.length === count);
  const { upgrades } = await node.status();
  for (const command of ['status', 'doctor']) {
    const { stdout } = await prifi(command, '--home', node.home);
    const lines = stdout.split('\n').filter((line) => !line.startsWith('note'));
    for (const { why } of upgrades) expect(lines.filter((line) => line.includes(why))).toHaveLength(1);
  }
  return upgrades.map(({ name }) => name).sort();
}

test('a relay names an old guard and an old client', async () => {
  const { relay, guards, clients } = await freeNetwork();
  await listenAs(1, guards[0], 'guard');
  await relay.start().answers();
  await dialFrom(1, clients[1], 'client', relay, 'relay');
  expect(await namedBy(relay, 2)).toEqual(['client-2', 'guard-1']);
});

test.each([
  [1, ['relay'], ['relay']],
  [3, ['client-1'], ['guard-1']],
])('with a relay of version %i, a client names %s and a guard %s', async (version, byClient, byGuard) => {
  const { relay, guards, clients } = await freeNetwork();
  await listenAs(version, relay, 'relay');
  await Promise.all([clients[0].start().answers(), guards[0].start().answers()]);
  await dialFrom(version, relay, 'relay', guards[0], 'guard');
  expect(await namedBy(clients[0], 1)).toEqual(byClient);
  expect(await namedBy(guards[0], 1)).toEqual(byGuard);
});
