// Makes docs/dashboard.png: two minutes of a real network on loopback, with one client away and some traffic.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { launchChromium } from '../build/harness/chromium.js';
import { ROOT } from '../build/harness/files.js';
import { Network } from '../build/harness/network.js';
import { socksConnect } from '../build/harness/socks.js';
import { TREND_MS } from '../dist/relay/dashboard/trend.js';

const network = await new Network().write({ clients: 6, guards: 2, timeoutMs: 300_000 });
const { relay, clients } = network;
await network.start(clients.slice(0, 5));

const server = createServer((socket) =>
  socket.on('data', (bytes) => socket.write(Buffer.alloc(6 * bytes.length))),
);
await once(server.listen(0, '127.0.0.1'), 'listening');
const flow = (await socksConnect(clients[0].socks, '127.0.0.1', server.address().port)).release().resume();
const began = performance.now();
for (let time = 0; time < TREND_MS; time = performance.now() - began) {
  flow.write(Buffer.alloc(Math.ceil(200 + 5000 * (Math.sin(time / 7000) * Math.cos(time / 23_000)) ** 2)));
  await sleep(100);
}

const browser = await launchChromium();
const page = await browser.newPage({ viewport: { width: 1180, height: 700 } });
await page.goto(`http://${relay.dashboard}/`);
await page.screenshot({ path: join(ROOT, 'docs/dashboard.png'), fullPage: true, timeout: 120_000 });
await browser.close();
await once(flow.end(), 'close');
await network.close();
process.exit();
