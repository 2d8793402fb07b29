import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { afterEach, beforeEach, expect, test } from '@jest/globals';
import { scratchFolder } from '../../harness/files.js';
import { freePorts } from '../../harness/ports.js';
import { DelayLayer } from '../../bench/delay/layer.js';

let layer, echo;
beforeEach(async () => {
  layer = new DelayLayer();
  echo = createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket));
  await once(echo.listen(0, '127.0.0.1'), 'listening');
});
afterEach(async () => {
  await layer.stop();
  echo.close();
});

const gateOf = async (shape) =>
  layer.gate({ port: await freePorts(), target: echo.address().port, ...shape });
const through = (gate, bytes) => buffer(connect(gate.port, '127.0.0.1').end(bytes));

test('streams cross whole, with their end, whether throttled or larger than the queue', async () => {
  for (const [shape, size] of [
    [{ delayMs: 5, mbps: 50 }, 500_000],
    [{ delayMs: 50 }, 30_000_000],
  ]) {
    const gate = await gateOf(shape);
    const bytes = randomBytes(size);
    expect((await through(gate, bytes)).equals(bytes)).toBe(true);
    expect((await layer.stats()).gates[gate.index]).toMatchObject({ up: size, down: size });
  }
});

test('a closed gate lets nothing through until it is opened', async () => {
  const gate = await gateOf({ open: false });
  expect(await through(gate)).toHaveLength(0);
  expect(await through(gate, 'hello').catch(() => '')).toHaveLength(0);
  await gate.set({ open: true });
  expect(String(await through(gate, 'hello'))).toBe('hello');
});

test('each gate loses broadcasts by itself, and keeps the order of the rest', async () => {
  const port = await freePorts();
  await layer.hear(port);
  const listeners = [];
  for (const loss of [0, 0.5, 0.5]) {
    const gate = await gateOf({ udp: 'unicast', delayMs: 2, loss });
    const socket = createSocket('udp4').bind(gate.port, '127.0.0.1');
    await once(socket, 'listening');
    const heard = [];
    socket.on('message', ([number]) => heard.push(number));
    listeners.push({ gate, socket, heard });
  }
  const relay = createSocket('udp4').bind(0, '127.0.0.1');
  await once(relay, 'listening');
  relay.setBroadcast(true);
  const numbers = [...Array(150).keys()];
  for (const number of numbers) relay.send(Buffer.of(number), port, '127.255.255.255');
  const [all, a, b] = listeners.map(({ heard }) => heard);
  while (all.length < numbers.length) await once(listeners[0].socket, 'message');
  const { gates } = await layer.stats();
  for (const { gate, socket, heard } of listeners) {
    while (heard.length < gates[gate.index].broadcast) await once(socket, 'message');
    socket.close();
  }
  relay.close();
  expect(all).toEqual(numbers);
  expect(a).not.toEqual(b);
  expect(Math.abs(a.length - 75)).toBeLessThan(40);
  expect(a).toEqual(numbers.filter((number) => a.includes(number)));
});

test('the trace has one entry for each TLS record, however the stream was cut', async () => {
  const gate = await gateOf({ mbps: 100 });
  const sizes = [1, 300, 16_384, 5000];
  const record = (size) =>
    Buffer.concat([Buffer.of(23, 3, 3, (size + 17) >> 8, size + 17), randomBytes(size + 17)]);
  const folder = scratchFolder();
  const [seen] = await layer.trace(join(folder.path, 'trace'), () =>
    through(gate, Buffer.concat(sizes.map(record))),
  );
  folder.remove();
  expect(seen.records.map(({ bytes }) => bytes)).toEqual(sizes);
});

test('a hold keeps back what goes to the dialler, and jitter reorders nothing', async () => {
  const gate = await gateOf({ jitterMs: 5 });
  const bytes = randomBytes(1_000_000);
  const began = performance.now();
  await gate.hold(300);
  expect((await through(gate, bytes)).equals(bytes)).toBe(true);
  expect(performance.now() - began).toBeGreaterThanOrEqual(300);
});
