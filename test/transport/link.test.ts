import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { expect, jest, test } from '@jest/globals';
import { toHex } from '../../src/protocol/wire/bytes.js';
import { systemClock } from '../../src/system/clock.js';
import { dialOnce, endOf, later, plainDial, startListener } from './support.js';

async function pair(overrides = {}) {
  const server = await startListener(overrides);
  const near = await dialOnce(server);
  return { server, near, far: await server.ends.at(0) };
}

test('messages of every frame size arrive whole and in order, and the sent buffer is unchanged', async () => {
  const { near, far } = await pair();
  const messages = [0, 1, 125, 126, 2047, 2048, 65535, 65536, 1 << 20].map((size) => randomBytes(size));
  const original = messages.map(toHex);
  for (const message of messages) for (const end of [near, far]) end.link.send(message);
  for (const end of [near, far]) {
    await end.messages.at(messages.length - 1);
    expect(end.messages.items.map(toHex)).toEqual(original);
  }
  expect(messages.map(toHex)).toEqual(original);
});

test('closing delivers the queue and then the reason, and the closer hears nothing more', async () => {
  const { near, far } = await pair();
  far.link.send(Buffer.of(1));
  near.link.send(randomBytes(500_000));
  near.link.close('going home');
  near.link.send(Buffer.of(2));
  expect(await far.reasons.at(0)).toBe('going home');
  expect(far.messages.items.map((message) => message.length)).toEqual([500_000]);
  expect([...near.messages.items, ...near.reasons.items]).toEqual([]);
});

test('a link can be used and closed inside accept', async () => {
  const server = await startListener({
    accept(_key, link) {
      link.send(Buffer.of(7));
      link.close('full');
      return endOf(link);
    },
  });
  const near = await dialOnce(server);
  expect(await near.reasons.at(0)).toBe('full');
  expect(near.messages.items.map(toHex)).toEqual(['07']);
});

test('a reason arrives without control characters, cut between characters', async () => {
  const { near, far } = await pair();
  near.link.close(`\x1b[2J\n\u202e${'é'.repeat(100)}`);
  expect(await far.reasons.at(0)).toBe(`?[2J??${'é'.repeat(57)}`);
});

test('an oversized message ends the link with a named reason on both sides', async () => {
  const { near, far } = await pair({ maxMessage: 100 });
  near.link.send(randomBytes(100));
  near.link.send(randomBytes(101));
  expect(await far.reasons.at(0)).toMatch(/^oversized/);
  expect(await near.reasons.at(0)).toMatch(/^oversized/);
  expect(far.messages.items).toHaveLength(1);
});

test('a text frame ends the link, and what follows it is not delivered', async () => {
  const server = await startListener();
  const { webSocket } = await plainDial(server);
  webSocket.send(Buffer.of(1));
  webSocket.send('hello');
  webSocket.send(Buffer.of(2));
  const [, reason] = await once(webSocket, 'close');
  const far = await server.ends.at(0);
  expect([String(reason), await far.reasons.at(0)]).toEqual(Array(2).fill('malformed: a text frame'));
  expect(far.messages.items.map(toHex)).toEqual(['01']);
});

test('a peer that does not read is cut off, but not from inside send', async () => {
  const server = await startListener({ maxQueue: 100_000 });
  (await plainDial(server)).socket.pause();
  const far = await server.ends.at(0);
  for (let i = 0; i < 100; i++) far.link.send(Buffer.alloc(50_000));
  expect(far.reasons.items).toEqual([]);
  expect(await far.reasons.at(0)).toMatch(/^too slow/);
});

test('closing a link that has just failed silences its event', async () => {
  const { near, far } = await pair({ maxQueue: 100_000 });
  for (let i = 0; i < 100; i++) far.link.send(Buffer.alloc(50_000));
  far.link.close('never mind');
  await near.reasons.at(0);
  await new Promise(setImmediate);
  expect(far.reasons.items).toEqual([]);
});

test('after a sleep, a silent peer is dropped and a quiet one is kept', async () => {
  const { server, near, far } = await pair();
  (await plainDial(server)).socket.pause();
  const silent = await server.ends.at(1);
  const { now } = systemClock;
  const asleep = jest.spyOn(systemClock, 'now').mockImplementation(() => now() + 60_000);
  later(() => asleep.mockRestore());
  expect(await silent.reasons.at(0)).toMatch(/silent/);
  near.link.send(Buffer.of(1));
  await far.messages.at(0);
});
