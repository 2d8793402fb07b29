import { expect, jest, test } from '@jest/globals';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { MAX_QUEUED_BYTES, SocketFlow } from '../../src/transport/socket-flow.js';
import { keeper, mailbox, tcpServer } from '../support/destinations.js';
import { retainedBy } from '../support/retained.js';

const keep = keeper();

async function pair() {
  const server = keep(await tcpServer());
  const socket = connect({ host: '127.0.0.1', port: server.port, allowHalfOpen: true });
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
