import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { appendFileSync, chmodSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { jest } from '@jest/globals';
import { TEST_LIMIT_MS } from '../../harness/network.js';
import { portOf } from '../../harness/ports.js';
import { afterwards, freeNetwork, posixTest, prifi, scratch } from '../support/homes.js';

jest.setTimeout(TEST_LIMIT_MS);

const nodeOf = (net, role) => (role === 'relay' ? net.relay : net[`${role}s`][0]);

/** Each problem with its mend, as one line. */
async function problemsOf({ home }) {
  const { status, stdout } = await prifi('doctor', '--json', '--home', home);
  const problems = JSON.parse(stdout).findings.filter(({ result }) => result === 'problem');
  expect(status).toBe(problems.length > 0 ? 1 : 0);
  return problems.map(({ text, mend }) => `${text} ${mend}`);
}

const like = (pattern) => expect.stringMatching(pattern);

test('a sound network has no problem, and the doctor leaves its epoch and its tunnel alone', async () => {
  const net = await freeNetwork();
  await net.start();
  const before = await net.relay.status();
  for (const role of ['relay', 'guard']) expect(await problemsOf(nodeOf(net, role))).toEqual([]);
  expect(await prifi('doctor', '--home', net.clients[0].home)).toMatchObject({
    status: 0,
    stdout: like(/ok +Broadcasts arrive.*\n\nFound no problem/),
  });
  expect(await net.relay.status()).toMatchObject({
    epoch: before.epoch,
    members: 2,
    totals: { upstreamBytes: before.totals.upstreamBytes },
  });
});

test('it says why a client that is alone carries nothing, and every log says when that ends', async () => {
  const { relay, guards, clients } = await freeNetwork({ logLevel: 'info' });
  const nodes = [relay, guards[0], clients[0]];
  for (const node of nodes) node.start();
  await clients[0].until('be alone', ({ cause }) => cause === 'alone');
  expect(await problemsOf(clients[0])).toEqual([like(/NOT carried. Waiting for a second client.*Ask other/)]);
  expect(await prifi('doctor', '--home', relay.home)).toMatchObject({
    status: 0,
    stdout: like(/\nNothing is broken here, but: .*second client/),
  });
  clients[1].start();
  for (const node of nodes)
    await node.until('log that it is ready', () => / info .* state=ready\n/.test(node.log()));
});

test('it names a relay that is unreachable', async () => {
  const { relay, clients } = await freeNetwork();
  expect(await problemsOf(clients[0])).toEqual([like(`^Relay unreachable: ${relay.address}.*firewall`)]);
});

test("it names a wrong pinned key, at the relay's address and at a guard's", async () => {
  const net = await freeNetwork();
  const other = await freeNetwork({
    relayAddress: net.relay.address,
    guardAddress: () => net.guards[0].address,
  });
  await Promise.all([other.relay.start().answers(), other.guards[0].start().answers()]);
  expect(await problemsOf(net.clients[0])).toEqual([like(/^Wrong pinned key.*prifi join/)]);
  expect(await problemsOf(net.relay)).toContainEqual(like(/^Wrong pinned key: "guard-1"/));
});

test("it names a client that is not on the roster, whether the relay's file or its own says so", async () => {
  const { admin, relay, clients } = await freeNetwork();
  const file = join(scratch(), 'group');
  await prifi('group', 'remove', 'client-1', '--home', admin.home);
  await prifi('group', 'sign', '--out', file, '--home', admin.home);
  await prifi('join', file, '--yes', '--home', relay.home);
  await relay.start().answers();
  expect(await problemsOf(clients[0])).toEqual([like(/^Not on the relay's roster.*prifi card/)]);
  await prifi('join', file, '--yes', '--home', clients[0].home);
  expect(await problemsOf(clients[0])).toContainEqual(like(/^Not on the roster.*serial 2.*prifi card/));
});

test('it names the guard that is away, and does not blame broadcast while no epoch runs', async () => {
  const { relay, guards, clients } = await freeNetwork({ guards: 2 });
  await Promise.all([relay.start().answers(), guards[0].start().answers(), clients[0].start().answers()]);
  await clients[0].until('name the guard', ({ reason }) => reason.includes('guard-2'));
  expect(await problemsOf(relay)).toEqual([like(/^Guard away: "guard-2".*start "prifi guard"/)]);
  expect(await problemsOf(clients[0])).toEqual([like(/^Guard away.*"guard-2".*Tell the administrator/)]);
});

test.each([
  ['client', 'socks', 'socks'],
  ['relay', 'address', 'listen'],
  ['relay', 'dashboard', 'dashboard'],
  ['guard', 'address', 'listen'],
])("it names a %s's port that is taken (%s)", async (role, field, setting) => {
  const node = nodeOf(await freeNetwork(), role);
  expect(await problemsOf(node)).not.toContainEqual(like(/^Port/));
  const squatter = createServer().listen(portOf(node[field]), '127.0.0.1');
  afterwards(() => squatter.close());
  expect(await problemsOf(node)).toContainEqual(like(`^Port taken.*${node[field]}.*change "${setting}"`));
});

test('it names a broadcast port that another program holds', async () => {
  const { relay, clients } = await freeNetwork();
  const squatter = createSocket('udp4').bind(portOf(relay.address));
  afterwards(() => squatter.close());
  await Promise.all([once(squatter, 'listening'), relay.start().answers()]);
  expect(await problemsOf(clients[0])).toEqual([like(/^Port taken: UDP.*downstream = "tcp"/)]);
});

test('it names broadcast as blocked when rounds go by and no datagram comes', async () => {
  const net = await freeNetwork({ config: { relay: { broadcast: 'off' } } });
  await net.start();
  expect(await problemsOf(net.clients[0])).toEqual([like(/^Broadcast blocked.*firewall/)]);
});

posixTest.each(['client', 'relay', 'guard'])("it names a %s's key that others can read", async (role) => {
  const node = nodeOf(await freeNetwork(), role);
  chmodSync(join(node.home, 'identity.key'), 0o644);
  expect(await problemsOf(node)).toContainEqual(like(/readable by others\. Run: chmod 600 .*identity\.key/));
});

test('it reports a bad setting as a problem, with its place', async () => {
  const { guards } = await freeNetwork();
  appendFileSync(join(guards[0].home, 'config.toml'), 'lissen = "127.0.0.1:1"\n');
  expect(await problemsOf(guards[0])).toEqual([like(/config\.toml.*lissen/)]);
});
