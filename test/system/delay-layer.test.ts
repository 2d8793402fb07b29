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
import { LAN, WIFI } from '../../bench/delay/shapes.js';
import { until } from '../../harness/waiting.js';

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
    [LAN, 1_000_000],
    [WIFI, 1_000_000],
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

/**
 * Broadcasts `count` numbered datagrams at once to a gate of each shape, of which the first must lose nothing. Gives for
 * each gate the numbers that came, and its bytes on the wire.
 */
async function broadcast(shapes, count, size) {
  const port = await freePorts();
  await layer.hear(port);
  const listeners = [];
  for (const shape of shapes) {
    const gate = await gateOf({ udp: 'unicast', ...shape });
    const socket = createSocket({ type: 'udp4', recvBufferSize: 1 << 22 }).bind(gate.port, '127.0.0.1');
    await once(socket, 'listening');
    const heard = [];
    socket.on('message', (bytes) => heard.push(bytes.length === size ? bytes.at(-1) : NaN));
    listeners.push({ socket, heard });
  }
  const relay = createSocket('udp4').bind(0, '127.0.0.1');
  await once(relay, 'listening');
  relay.setBroadcast(true);
  for (const number of numbersBelow(count)) relay.send(Buffer.alloc(size, number), port, '127.255.255.255');
  await until('the first gate to have them all', () => listeners[0].heard.length === count);
  const { gates } = await layer.stats();
  for (const [i, { socket, heard }] of listeners.entries()) {
    while (heard.length * size < gates[i].broadcast) await once(socket, 'message');
    socket.close();
  }
  relay.close();
  return listeners.map(({ heard }, i) => ({ heard, wire: gates[i].wire }));
}

const numbersBelow = (count) => [...Array(count).keys()];

test('each gate loses broadcasts by itself, and keeps the order of the rest', async () => {
  const shapes = [0, 0.5, 0.5].map((loss) => ({ delayMs: 2, loss }));
  const [all, a, b] = (await broadcast(shapes, 150, 1)).map(({ heard }) => heard);
  expect(all).toEqual(numbersBelow(150));
  expect(a).not.toEqual(b);
  expect(Math.abs(a.length - 75)).toBeLessThan(40);
  expect(a).toEqual(all.filter((number) => a.includes(number)));
});

test('a large datagram goes as fragments, each with its headers and its own chance of loss', async () => {
  const [all, lossy] = await broadcast([{}, { loss: 0.2 }], 12, 15_000);
  expect(all.wire).toBe(12 * (15_000 + 8 + 11 * 34));
  // Each arrives with a chance of 0.8 ** 11, which is 9%.
  expect(lossy.heard.length).toBeLessThan(8);
});

test("a slow member's full queue drops broadcasts, and costs the others nothing", async () => {
  const [fast, slow] = await broadcast(
    [
      { ...LAN, delayMs: 900 },
      { ...LAN, mbps: 1 },
    ],
    80,
    1472,
  );
  expect(fast.heard).toEqual(numbersBelow(80));
  // The queue holds 64 KiB, which is 43 packets.
  expect(slow.heard.slice(0, 43)).toEqual(numbersBelow(43));
  expect(slow.heard.length).toBeLessThan(80);
});

test('streams share the medium, and their headers and acknowledgements count', async () => {
  const bytes = randomBytes(250_000);
  for (const [shape, directions] of [
    [LAN, 1],
    [WIFI, 2],
  ]) {
    const medium = { ...shape.medium, mbps: 40 };
    const gates = [await gateOf({ medium }), await gateOf({ medium })];
    const began = performance.now();
    await Promise.all(gates.map((gate) => through(gate, bytes)));
    expect(performance.now() - began).toBeGreaterThan(
      (directions * gates.length * 8 * bytes.length) / 40_000,
    );
    const { wire } = (await layer.stats()).gates[gates[0].index];
    expect(wire).toBeGreaterThanOrEqual(2 * bytes.length * (1 + (1.5 * 66) / 1448));
  }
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
