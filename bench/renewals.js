/** Ten renewals in a row on loopback, and how long each takes to carry an echo again: `node bench/renewals.js CLIENTS`. */
import { once } from 'node:events';
import { createServer } from 'node:net';
import { Network } from '../build/harness/network.js';
import { socksConnect } from '../build/harness/socks.js';
import { until } from '../build/harness/waiting.js';
import { ask } from '../build/src/node/control-requests.js';

const RENEWALS = 10;
const clients = Number(process.argv[2] ?? 5);
const network = new Network();
const echo = createServer((socket) => socket.on('error', () => {}).pipe(socket));

async function echoThrough({ socks }) {
  const connect = () => socksConnect(socks, '127.0.0.1', echo.address().port).catch(() => undefined);
  const peer = await until('a connection', connect, { everyMs: 20 });
  await peer.write('x');
  await peer.read(1);
  peer.socket.destroy();
}

try {
  await once(echo.listen(0, '127.0.0.1'), 'listening');
  const [client] = (await network.write({ clients, guards: 3, logLevel: 'info' })).clients;
  await network.start();
  await echoThrough(client);
  const times = [];
  for (let i = 0; i < RENEWALS; i++) {
    const start = performance.now();
    await ask(client.home, 'renew');
    await echoThrough(client);
    times.push(Math.round(performance.now() - start));
  }
  console.log(`${RENEWALS} renewals among ${clients} clients, in ms: ${times.join(' ')}`);
  console.log(`The slowest carried traffic again after ${Math.max(...times)} ms.`);
} finally {
  await network.close();
  echo.close();
}
