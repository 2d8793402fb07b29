import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { expect, test } from '@jest/globals';
import { broadcastAddressOf, hearBroadcasts, openBroadcaster } from '../../src/transport/udp/broadcast.js';
import { openLanBroadcast } from '../../src/transport/udp/lan-broadcast.js';
import { Inbox, later } from './support.js';

// Only Linux has broadcast on its loopback interface.
const onLinux = process.platform === 'linux' ? test : test.skip;

async function freePort() {
  const socket = createSocket('udp4');
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  const { port } = socket.address();
  await once(socket.close(), 'close');
  return port;
}

test('the broadcast address follows the mask of the interface that has the address', () => {
  const interfaces = () => ({
    lan: [{ address: '198.51.100.70', netmask: '255.255.255.192' }],
    tunnel: [{ address: '192.0.2.1', netmask: '255.255.255.255' }],
  });
  const hosts = ['198.51.100.70', '127.0.0.5', '198.51.100.71', '192.0.2.1', '::1'];
  expect(hosts.map((host) => broadcastAddressOf(host, interfaces))).toEqual([
    '198.51.100.127',
    '127.255.255.255',
    ...Array(3).fill(undefined),
  ]);
});

onLinux('every listener on a port hears a whole burst', async () => {
  const port = await freePort();
  const inboxes = [new Inbox(), new Inbox(), new Inbox()];
  for (const inbox of inboxes) later((await hearBroadcasts({ port, datagram: inbox.push })).close);
  const broadcaster = await openBroadcaster({ from: '127.0.0.1', to: '127.255.255.255' });
  later(broadcaster.close);
  const numbers = [...Array(120).keys()];
  broadcaster.send(
    port,
    numbers.map((number) => Buffer.alloc(1400, number)),
  );
  for (const inbox of inboxes) {
    await inbox.at(numbers.length - 1);
    expect(inbox.items.map((bytes) => bytes[1399])).toEqual(numbers);
  }
});

test('what cannot be sent is counted, and nothing is thrown even after closing', async () => {
  const port = await freePort();
  const broadcaster = await openBroadcaster({ from: '127.0.0.1', to: '127.0.0.1' });
  broadcaster.send(port, [Buffer.alloc(70_000)]);
  broadcaster.send(65536, [Buffer.of(1)]);
  while (broadcaster.errors < 2) await new Promise(setImmediate);
  broadcaster.close();
  broadcaster.close();
  broadcaster.send(port, [Buffer.of(1)]);
  expect(broadcaster.errors).toBe(2);
});

onLinux('an error in sending stays in the status until later rounds go out, and is logged once', async () => {
  let time = 0;
  const said = [];
  const log = { warn: (text) => said.push(text), info: (text) => said.push(text) };
  const broadcast = await openLanBroadcast({ from: '127.0.0.1', to: 'auto' }, log, { now: () => time });
  later(broadcast.close);
  const port = await freePort();
  for (let i = 0; i < 3; i++) broadcast.send(port, [Buffer.alloc(70_000)]);
  while (broadcast.status().errors < 3) await new Promise(setImmediate);
  time += 60_000;
  expect(broadcast.status().problem).toContain('EMSGSIZE');
  broadcast.send(port, [Buffer.of(1)]);
  expect(broadcast.status()).toEqual({ errors: 3 });
  expect(said).toEqual([expect.stringContaining('refuses'), 'broadcasts go out again']);
});
