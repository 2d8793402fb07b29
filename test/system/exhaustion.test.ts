// One member takes all that it can of a relay that has 1,024 descriptors and the default memory budget.
import { afterAll, beforeAll, expect, jest, test } from '@jest/globals';
import { writeFileSync } from 'node:fs';
import { Machine } from '../../harness/machine.js';
import { Network, TEST_LIMIT_MS } from '../../harness/network.js';
import { ask, dial, GREETING, socksAssociate, socksConnect, udpPeer } from '../../harness/socks.js';
import { until } from '../../harness/waiting.js';
import { DATAGRAMS_PER_SECOND } from '../../src/relay/budget/datagram-rate.js';
import { dnsServer, keeper, tcpServer } from '../support/destinations.js';

jest.setTimeout(TEST_LIMIT_MS);

const HOME = '127.0.0.1';
const PAGE = Buffer.alloc(50_000, 'page');
const PARTS = Array.from({ length: 72 }, (_, i) => `part${i}.test`);
const keep = keeper();
const network = new Network();
const limited = new Machine(() => ['prlimit', '--nofile=1024']);
let dns, site, greedy, modest;

beforeAll(async () => {
  dns = await dnsServer(Object.fromEntries(PARTS.map((name) => [name, [HOME]])), (name) =>
    name.startsWith('dead'),
  );
  site = await tcpServer({ serve: (socket) => socket.end(PAGE) });
  limited.address = HOME;
  const config = { relay: { exit: { nameServers: [dns.address] } } };
  await network.write({ clients: 2, hosts: { relay: limited }, config });
  await network.start();
  [greedy, modest] = network.clients;
});
afterAll(async () => {
  await network.close();
  await site.close();
  dns.close();
});

/** 24 connections at once, each to a name that the relay has not looked up before. */
async function expectPageToLoad() {
  const load = async (name) =>
    (await keep(await socksConnect(modest.socks, name, site.port)).rest()).equals(PAGE);
  expect(await Promise.all(PARTS.splice(0, 24).map(load))).toEqual(Array(24).fill(true));
}

/** Calls `action` 50 times a second until the test ends. */
function repeat(action) {
  const timer = setInterval(action, 20);
  keep({ close: () => clearInterval(timer) });
}

const untilLogged = (node, pattern) =>
  until(`${node.name} to log ${pattern}`, () => pattern.test(node.log()));

test("beside a flood of tiny datagrams, the same client's download and another's page arrive", async () => {
  const [association, source] = [keep(await socksAssociate(greedy.socks)), keep(await udpPeer())];
  let received = 0;
  association.listen(() => received++);
  await association.send(HOME, source.port, 'hello');
  const { from } = await source.next();
  const start = performance.now();
  repeat(() => {
    for (let i = 0; i < 1000; i++) source.socket.send('twenty bytes of junk', from.port, HOME);
  });
  await until('the flood to arrive', () => received > 2000);
  expect((await keep(await socksConnect(greedy.socks, HOME, site.port)).rest()).equals(PAGE)).toBe(true);
  await expectPageToLoad();
  expect(received).toBeLessThan(
    DATAGRAMS_PER_SECOND.association * (0.2 + (performance.now() - start) / 1000),
  );
});

test('beside stalled downloads, idle flows, dead names and strangers, a page loads and a guard restarts', async () => {
  const junk = Buffer.alloc(2 << 20);
  const downloads = keep(await tcpServer({ serve: (socket) => socket.write(junk) }));
  const idle = keep(await tcpServer({ serve: () => {} }));
  const association = keep(await socksAssociate(greedy.socks));
  let names = 0;
  repeat(() => {
    for (let i = 0; i < 28; i++) void association.send(`dead${names++}.test`, idle.port, 'x');
  });
  for (const [user, server, count] of [
    [undefined, downloads, 100],
    [undefined, idle, 600],
    ['persona-second', idle, 600],
  ]) {
    const replies = Array.from({ length: count }, () => ask(greedy.socks, HOME, server.port, 1, user));
    for (const { peer } of await Promise.all(replies)) keep(peer);
  }
  for (let i = 0; i < 400; i++) keep(await dial(network.relay.port));
  await expectPageToLoad();

  await network.guards[0].stop('SIGKILL');
  await network.untilRelay('miss the guard', ({ guards }) => guards[0].state === 'away');
  network.guards[0].start();
  await network.ready();
  await expectPageToLoad();
  expect(network.relay.log()).toMatch(/sockets that the limit on open files.*limit=\d+/);
  expect(network.relay.log()).toMatch(/all DNS queries are in use/);
  expect(network.relay.log()).not.toMatch(/is at its limit on open files/);
});

test('applications cannot take all descriptors of a client, and a node that has none says so and goes on', async () => {
  const setLimit = (node, files) =>
    network.machine.run('prlimit', ['--pid', node.process.pid, `--nofile=${files}:`]);
  const [guard] = network.guards;
  await setLimit(guard, 10);
  await untilLogged(guard, /is at its limit on open files.*ulimit -n/);
  await setLimit(guard, 1024);
  await network.ready();

  await modest.stop();
  const words = ['--nofile=256', process.execPath, modest.program, 'client', '--home', modest.home];
  network.machine.launch('client', 'prlimit', words);
  await modest.answers();
  for (let i = 0; i < 300; i++) keep(await dial(modest.socks));
  const last = keep(await dial(modest.socks));
  await last.write(GREETING);
  expect([...(await last.read(2))]).toEqual([5, 0]);
  expect(await modest.status()).toMatchObject({ role: 'client' });
});

test('a rewritten resolv.conf is followed', async () => {
  const file = network.file('resolv.conf');
  writeFileSync(file, 'nameserver 127.0.0.2\n');
  // It runs with a network and mounts of its own, where its file stands in for the machine's.
  const inside =
    'ip link set lo up && mount --bind "$0" /etc/resolv.conf && exec "$1" test/system/support/follow-resolver.js "$0"';
  const output = await network.machine.run('unshare', [
    '--net',
    '--mount',
    '--propagation',
    'private',
    'sh',
    '-c',
    inside,
    file,
    process.execPath,
  ]);
  expect(output).toBe('127.0.0.2\n127.0.0.3\n');
});
