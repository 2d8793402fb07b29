// Real programs through a network of five clients and two guards.
import { afterAll, beforeAll, describe, expect, jest, test } from '@jest/globals';
import { randomBytes } from 'node:crypto';
import { launchChromium } from '../../harness/chromium.js';
import { Network, TEST_LIMIT_MS } from '../../harness/network.js';
import { portOf } from '../../harness/ports.js';
import { ask, socksAssociate, socksConnect, udpPeer } from '../../harness/socks.js';
import { startSshd } from '../../harness/sshd.js';
import { proxyConformance } from '../socks/conformance.js';
import { closedPort, echoServer, keeper, tcpServer, writeUntilStalled } from '../support/destinations.js';
import { sshThrough } from './support/ongoing.js';
import { startSite } from './support/site.js';
import { MEGABYTE, serveFiles, sha256 } from './support/transfers.js';

jest.setTimeout(TEST_LIMIT_MS);

const HOME = '127.0.0.1';
const keep = keeper();
const network = new Network();
let clients, files;

beforeAll(async () => {
  ({ clients } = await network.write({ clients: 5, guards: 2 }));
  await network.start();
  files = await serveFiles(network);
});
afterAll(() => network.close());

async function expectEcho(peer, text = 'ping') {
  await peer.write(text);
  expect(await peer.text(text.length)).toBe(text);
}

test('curl downloads 50 MB intact', () => files.download(clients[0], 50 * MEGABYTE));

test('curl uploads 50 MB intact', () => files.upload(clients[1], 50 * MEGABYTE));

test('all five clients download and upload at once', async () => {
  await Promise.all(clients.map((client) => files.bothWays(client, 2 * MEGABYTE)));
});

test('Chromium loads an HTTPS page of 60 objects, and holds a WebSocket while it loads another', async () => {
  const site = keep(await startSite(network, 60));
  const browser = keep(await launchChromium(clients[2].port));
  const context = await browser.newContext({ ignoreHTTPSErrors: true });
  context.setDefaultTimeout(0);
  async function load() {
    const page = await context.newPage();
    await page.goto(site.url);
    expect(await page.evaluate('loaded')).toEqual(site.lengths);
    return page;
  }
  const page = await load();
  const hear = (action) =>
    page.evaluate(`new Promise((resolve, reject) => {
      socket.onmessage = ({ data }) => resolve(data);
      socket.onclose = reject;
      ${action};
    })`);
  await page.evaluate(`new Promise((resolve, reject) => {
    socket = Object.assign(new WebSocket('wss://' + location.host), { onopen: resolve, onclose: reject });
  })`);
  expect(await hear("socket.send('before')")).toBe('echo before');
  await load();
  expect(await hear("socket.send('after')")).toBe('echo after');
  expect(site.sockets.size).toBe(1);
});

test('ssh runs a command on its input, and brings back its output and its status', async () => {
  const sshd = keep(await startSshd());
  const input = randomBytes(MEGABYTE);
  const words = [...sshThrough(clients[3], sshd), 'sha256sum; exit 3'];
  expect(await network.machine.attempt('ssh', words, { input })).toMatchObject({
    status: 3,
    stdout: `${sha256(input)}  -\n`,
  });
});

test('a UDP echo answers each client with its own datagram', async () => {
  const echo = keep(await udpPeer());
  echo.socket.on('message', (data, from) => echo.send(data, from));
  for (const { socks } of clients) {
    const [association, data] = [keep(await socksAssociate(socks)), randomBytes(1200)];
    await association.send(HOME, echo.port, data);
    expect(await association.next()).toEqual({ host: HOME, port: echo.port, data });
  }
});

test('prifi ping gets every echo', async () => {
  const { status, stdout } = await clients[4].command('ping', '--count', 3, '--interval-ms', 0, '--json');
  expect([status, JSON.parse(stdout)]).toMatchObject([0, { sent: 3, received: 3 }]);
});

test('prifi status says that each role is ready, and among how many a client hides', async () => {
  const statusOf = async (node) => {
    const { status, stdout } = await node.command('status', '--json');
    return { exit: status, ...JSON.parse(stdout) };
  };
  const ready = { exit: 0, state: 'ready', members: 5 };
  expect(await Promise.all([network.relay, network.guards[0], clients[0]].map(statusOf))).toMatchObject([
    { ...ready, role: 'relay' },
    { ...ready, role: 'guard' },
    { ...ready, role: 'client', anonymitySet: 5, downstream: expect.stringMatching(/^(udp|tcp)$/) },
  ]);
});

test("an application that stops reading holds up neither its own client's transfers nor another's", async () => {
  const server = keep(await tcpServer());
  const application = keep(await socksConnect(clients[0].socks, HOME, server.port));
  const destination = await server.accept();
  const other = keep(await socksConnect(clients[0].socks, HOME, keep(await echoServer()).port));
  const written = await writeUntilStalled(destination.socket, 128 * MEGABYTE, () => expectEcho(other));
  expect(written).toBeLessThan(128 * MEGABYTE);
  await Promise.all(clients.slice(0, 2).map((client) => files.bothWays(client, MEGABYTE)));
  destination.socket.end();
  expect((await application.rest()).length).toBe(written);
});

test('the relay holds 2,000 open flows, mixes none up, and frees them all', async () => {
  const { port, close } = keep(await echoServer());
  const peers = [];
  while (peers.length < 2000) {
    const batch = Array.from({ length: 200 }, (_, i) =>
      socksConnect(clients[i % 5].socks, HOME, port).then(keep),
    );
    peers.push(...(await Promise.all(batch)));
  }
  const { flows } = await network.relay.status();
  expect(flows).toBeGreaterThanOrEqual(2000);
  await Promise.all(peers.map((peer, index) => expectEcho(peer, `flow ${index}.`)));
  for (const peer of peers) peer.socket.end();
  await network.relay.until('free the flows', (status) => status.flows <= flows - 2000);
  await close();
});

test.each([HOME, 'localhost', '::ffff:127.0.0.1', '127.1'])(
  "the relay's listener and its dashboard are refused through the tunnel as %s",
  async (host) => {
    for (const port of [network.relay.port, portOf(network.relay.dashboard)]) {
      const { peer, code } = await ask(clients[0].socks, host, port);
      keep(peer);
      expect(code).toBe(2);
    }
  },
);

describe('at the proxy port', () => {
  proxyConformance(
    () => clients[1].socks,
    () => network.relay.port,
  );
});

test("no node's log or status holds a destination, be it reached, closed or malformed", async () => {
  const host = '127.83.41.59';
  const [tcp, udp] = [keep(await echoServer(host)), keep(await udpPeer(host))];
  const { socks } = clients[0];
  const flow = keep(await socksConnect(socks, host, tcp.port));
  await expectEcho(flow);
  const association = keep(await socksAssociate(socks));
  await association.send(host, udp.port, 'hello');
  await udp.next();
  const failures = [await ask(socks, host, await closedPort()), await ask(socks, 'tell tale.invalid', 80)];
  expect(failures.map(({ peer, code }) => (keep(peer), code))).toEqual([5, 4]);
  tcp.sockets[0].resetAndDestroy();
  await flow.outcome();

  for (const node of network.nodes) {
    const said = `${node.log()} ${JSON.stringify(await node.status())}`;
    expect(said).toMatch(/listening|port is open/);
    expect(said).not.toMatch(/83\.41\.59|tell.tale|localhost/i);
  }
});
