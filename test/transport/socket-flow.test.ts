import { afterEach, expect, jest, test } from '@jest/globals';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { RESET_PATIENCE_MS } from '../../src/protocol/flows/dialer.js';
import { MAX_QUEUED_BYTES, SocketFlow } from '../../src/transport/socket-flow.js';
import { keeper, mailbox, tcpServer } from '../support/destinations.js';
import { retainedBy } from '../support/retained.js';

const keep = keeper();
afterEach(() => void jest.useRealTimers());

async function pair(options = {}) {
  const server = keep(await tcpServer());
  const socket = connect({ host: '127.0.0.1', port: server.port, allowHalfOpen: true, ...options });
  await once(keep({ socket }).socket, 'connect');
  const events = mailbox();
  const names = ['ended', 'reset', 'drain', 'closed'];
  const flow = new SocketFlow(
    socket,
    Object.fromEntries(names.map((name) => [name, () => events.put(name)])),
  );
  flow.resume();
  return { flow, socket, events, peer: await server.accept() };
}

test.each([false, true])(
  'a reset right behind the last bytes is no clean end (own side ended: %s)',
  async (ended) => {
    const { flow, events, peer } = await pair();
    if (ended) {
      flow.end();
      await peer.outcome();
    }
    peer.socket.write('last');
    peer.socket.resetAndDestroy();
    expect([await events.next(), await events.next()]).toEqual(['reset', 'closed']);
  },
);

/** Ends with the reset waiting in the kernel of a flow that does not read. */
async function answeredAndReset(answer, highWaterMark, rest = answer) {
  const { flow, socket, events, peer } = await pair({ highWaterMark });
  socket.on('data', (bytes) => events.put(String(bytes)));
  flow.pause();
  await peer.write(answer);
  while (socket.readableLength === 0) await new Promise(setImmediate);
  await peer.write(rest);
  await once(peer.socket.resetAndDestroy(), 'close');
  return { flow, events };
}

async function story(events) {
  const all = [];
  while (all.at(-1) !== 'closed') all.push(await events.next());
  return all.join('');
}

test('a write that fails loses nothing that the peer sent before its reset', async () => {
  const { flow, events } = await answeredAndReset('answer ', 1);
  flow.write(Uint8Array.of(1));
  await new Promise(setImmediate);
  flow.resume();
  expect(await story(events)).toBe('answer answer resetclosed');
});

test('a read that fails loses nothing that Node had read ahead', async () => {
  const { events, flow } = await answeredAndReset('answer ', 256, '');
  for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
  flow.resume();
  expect(await story(events)).toBe('answer resetclosed');
});

test('a reset does not wait for ever behind bytes that the owner never reads', async () => {
  const { flow, events } = await answeredAndReset('answer ', 1);
  jest.useFakeTimers({ doNotFake: ['nextTick'] });
  flow.write(Uint8Array.of(1));
  jest.advanceTimersByTime(RESET_PATIENCE_MS);
  jest.useRealTimers();
  expect(await story(events)).toBe('resetclosed');
});

test('a reset in order follows more bytes than the kernel takes at once', async () => {
  const { flow, peer } = await pair();
  const size = 12 << 20;
  for (let i = 0; i < size; i += 1 << 16) flow.write(new Uint8Array(1 << 16));
  flow.resetInOrder();
  await peer.read(size);
  flow.reset();
  expect(await peer.outcome()).toBe('reset');
});

test('a reset in order does not wait for ever for a peer that never reads', async () => {
  const { flow, events } = await pair();
  flow.write(new Uint8Array(MAX_QUEUED_BYTES));
  jest.useFakeTimers({ doNotFake: ['nextTick'] });
  expect(flow.resetInOrder()).toBe(true);
  jest.advanceTimersByTime(RESET_PATIENCE_MS);
  jest.useRealTimers();
  expect(await events.next()).toBe('closed');
});

test('two clean ends raise no reset', async () => {
  const { flow, events, peer } = await pair();
  flow.end();
  peer.socket.end('last');
  expect([await events.next(), await events.next()]).toEqual(['ended', 'closed']);
});

test("a reset that follows the peer's end is noticed though nothing is read or written", async () => {
  const { events, peer } = await pair();
  await new Promise((resolve) => peer.socket.end(resolve));
  expect(await events.next()).toBe('ended');
  peer.socket.resetAndDestroy();
  expect(await events.next()).toBe('reset');
});

test('a reset in the middle of a shutdown still frees the socket', async () => {
  const { flow, events } = await pair();
  flow.end();
  flow.reset();
  expect(await events.next()).toBe('closed');
});

test('a reset overtakes an end that waits behind unsent bytes', async () => {
  const { flow, peer } = await pair();
  flow.write(new Uint8Array(MAX_QUEUED_BYTES));
  flow.end();
  flow.reset();
  expect((await peer.rest()).length).toBeLessThan(MAX_QUEUED_BYTES);
});

test('many tiny writes ask for a pause, and a drain follows', async () => {
  const { flow, events } = await pair();
  let count = 0;
  while (count < 70_000 && flow.write(Uint8Array.of(1))) count++;
  expect(count).toBeLessThan(70_000);
  expect(await events.next()).toBe('drain');
});

test('one-byte writes that ignore the pause are held in few objects, and all arrive before the end', async () => {
  const { flow, socket, peer } = await pair();
  const write = jest.spyOn(socket, 'write');
  const bytes = randomBytes(200_000);
  for (let i = 0; i < bytes.length; i++) flow.write(bytes.subarray(i, i + 1));
  const held = retainedBy([flow, write.mock.calls], [socket]);
  expect(held.objects).toBeLessThan(300);
  expect(held.bytes).toBeLessThan(1.25 * bytes.length);
  flow.end();
  expect((await peer.rest()).equals(bytes)).toBe(true);
  expect(write.mock.calls.length).toBeLessThan(100);
});

test('small writes just before a reset still reach the kernel', async () => {
  const { flow, socket } = await pair();
  for (let i = 0; i < 100; i++) flow.write(Uint8Array.of(i));
  flow.reset();
  expect(socket.bytesWritten).toBe(100);
});

test('a writer that ignores the pause is reset', async () => {
  const { flow, events } = await pair();
  const chunk = new Uint8Array(MAX_QUEUED_BYTES / 4);
  for (let i = 0; i < 12; i++) flow.write(chunk);
  expect(await events.next()).toBe('reset');
});
