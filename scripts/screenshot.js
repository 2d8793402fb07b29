// Makes docs/dashboard.png: two minutes of a real network on loopback, with one client away and some traffic.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { statusOf } from '../bench/support/network.js';
import { freePorts, portOf } from '../bench/support/ports.js';
import { launchNode, scratchFolder, until } from '../bench/support/processes.js';
import { connectThrough } from '../bench/support/socks.js';
import { writeTestnet } from '../dist/config/admin/testnet.js';
import { TREND_MS } from '../dist/relay/dashboard/trend.js';
import { launchLocalChromium } from './local-chromium.js';

const inRepository = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
const start = (role, { home }) => launchNode(role, inRepository('bin/prifi.js'), [role, '--home', home]);

const { relay, guards, clients } = writeTestnet(scratchFolder().path, {
  clients: 6,
  guards: 2,
  basePort: await freePorts(107),
});
const nodes = [
  start('relay', relay),
  ...guards.map((guard) => start('guard', guard)),
  ...clients.slice(0, 5).map((client) => start('client', client)),
];
await until('five members', async () => (await statusOf(clients[0].home))?.anonymitySet === 5, {
  withinMs: 300_000,
});

const server = createServer((socket) =>
  socket.on('data', (bytes) => socket.write(Buffer.alloc(6 * bytes.length))),
);
await once(server.listen(0, '127.0.0.1'), 'listening');
const flow = (await connectThrough(portOf(clients[0].socks), server.address().port)).resume();
const began = performance.now();
for (let time = 0; time < TREND_MS; time = performance.now() - began) {
  flow.write(Buffer.alloc(Math.ceil(200 + 5000 * (Math.sin(time / 7000) * Math.cos(time / 23_000)) ** 2)));
  await sleep(100);
}

const browser = await launchLocalChromium();
const page = await browser.newPage({ viewport: { width: 1180, height: 700 } });
await page.goto(`http://${relay.dashboard}/`);
await page.screenshot({ path: inRepository('docs/dashboard.png'), fullPage: true, timeout: 120_000 });
await browser.close();
await once(flow.end(), 'close');
await Promise.all(nodes.map((node) => node.stop()));
process.exit();
