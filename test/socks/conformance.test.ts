import { afterAll, beforeAll, expect, jest, test } from '@jest/globals';
import { socksConnect } from '../../harness/socks.js';
import { createExit } from '../../src/relay/exit/exit.js';
import { startProxy } from '../../src/socks/server.js';
import { dnsServer, echoServer, keeper } from '../support/destinations.js';
import { proxyConformance } from './conformance.js';

const keep = keeper();
const policy = { allow: ['127.0.0.0/8', '::1'], deny: [], allowPorts: [], denyPorts: [] };
let dns, relay, exit, proxy;

const start = (limits) => startProxy({ host: '127.0.0.1', port: 0, dialer: exit, warn() {}, limits });

beforeAll(async () => {
  dns = await dnsServer({});
  relay = await echoServer();
  exit = createExit({ policy, ownPorts: () => [relay.port], nameServers: [dns.address] });
  proxy = await start({ handshakeMs: 3000 });
});

afterAll(async () => {
  await proxy.close();
  exit.close();
  dns.close();
  await relay.close();
});

proxyConformance(
  () => proxy.address,
  () => relay.port,
);

test('nothing in the suite above was looked up', () => expect(dns.queries).toEqual([]));

test('a flow that is silent for an hour stays open', async () => {
  const { port } = keep(await echoServer());
  jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask', 'performance'] });
  try {
    const peer = keep(await socksConnect(proxy.address, '127.0.0.1', port));
    jest.advanceTimersByTime(3_600_000);
    await peer.write('still');
    expect(await peer.text(5)).toBe('still');
  } finally {
    jest.useRealTimers();
  }
});

test('two thousand flows are open at once', async () => {
  const [{ port }, { address }] = [keep(await echoServer()), keep(await start({}))];
  const peers = [];
  while (peers.length < 2000) {
    const batch = Array.from({ length: 100 }, () => socksConnect(address, '127.0.0.1', port).then(keep));
    peers.push(...(await Promise.all(batch)));
  }
  const labels = peers.map((_peer, index) => String(index));
  peers.forEach((peer, index) => peer.write(labels[index]));
  expect(await Promise.all(peers.map((peer, index) => peer.text(labels[index].length)))).toEqual(labels);
});
