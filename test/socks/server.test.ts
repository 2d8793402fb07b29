import { expect, test } from '@jest/globals';
import { once } from 'node:events';
import { bytes, datagram, dial, GREETING, request, udpPeer } from '../../harness/socks.js';
import { RESET_PATIENCE_MS } from '../../src/protocol/flows/dialer.js';
import { startProxy } from '../../src/socks/server.js';
import { keeper, mailbox, tcpServer, testWithIPv6 } from '../support/destinations.js';

const keep = keeper();

/** A proxy whose dialer is played by the test. */
async function start(options = {}) {
  const flows = mailbox();
  const [warnings, credited] = [[], []];
  function open(events, to) {
    const calls = mailbox();
    let stalled = false;
    flows.put({ to, events, calls, stall: () => (stalled = true) });
    const note = (name) => () => calls.put(name);
    const send = (_to, data) => calls.put(String(data));
    return {
      write: () => !stalled,
      consumed: (count) => credited.push(count),
      end: note('end'),
      reset: note('reset'),
      close: note('close'),
      send,
    };
  }
  const dialer = { connect: (to, events) => open(events, to), associate: open };
  const warn = (sentence) => warnings.push(sentence);
  const proxy = keep(await startProxy({ host: '127.0.0.1', port: 0, dialer, warn, ...options }));

  async function ask(host = 'a.test', port = 80, command = 1) {
    const peer = keep(await dial(proxy.address));
    await peer.write(GREETING, request(host, port, command));
    await peer.read(2);
    return { peer, ...(await flows.next()) };
  }
  async function opened(...target) {
    const flow = await ask(...target);
    flow.events.opened();
    return { ...flow, bound: await flow.peer.reply() };
  }
  return { proxy, warnings, credited, ask, opened };
}

test.each(['0.0.0.0', '::', '', '192.168.1.2', 'a.test'])(
  'the port refuses to listen on %j',
  async (host) => {
    await expect(start({ host })).rejects.toThrow(/use 127.0.0.1/);
  },
);

test("a port that is taken rejects with Node's code", async () => {
  await expect(start({ port: keep(await tcpServer()).port })).rejects.toMatchObject({ code: 'EADDRINUSE' });
});

testWithIPv6('a port on ::1 offers its associations there', async () => {
  const { proxy, opened } = await start({ host: '[::1]' });
  expect(proxy.address).toMatch(/^\[::1\]:\d+$/);
  expect((await opened('::', 0, 3)).bound.host).toBe('::1');
});

test('addresses in place of names earn one warning, which names none', async () => {
  const { warnings, opened } = await start();
  await opened('a.test');
  await opened('0.0.0.0', 0, 3);
  expect(warnings).toEqual([]);
  await opened('127.0.0.9');
  await opened('::1');
  expect(warnings).toEqual([expect.stringContaining('DNS')]);
  expect(warnings[0]).not.toContain('127.0.0.9');
});

test('a download in one-byte pieces arrives whole, and earns credit for just its own bytes', async () => {
  const { ask, credited } = await start();
  const { peer, events } = await ask();
  const download = Buffer.from(Array.from({ length: 100_000 }, (_, i) => i % 251));
  events.opened();
  for (const byte of download) events.data(Uint8Array.of(byte));
  events.ended();
  await peer.reply();
  expect((await peer.rest()).equals(download)).toBe(true);
  expect(credited.reduce((sum, count) => sum + count)).toBe(download.length);
});

test.each([1, 3])('command %i gets reply 01 from a tunnel that is not ready', async (command) => {
  const { peer, events } = await (await start()).ask('a.test', 80, command);
  events.failed('not-ready');
  expect((await peer.reply()).code).toBe(1);
});

test('a flow that is reset before it opens gets a failure reply', async () => {
  const { peer, events } = await (await start()).ask();
  events.reset();
  expect((await peer.reply()).code).toBe(1);
});

test('a dialer that never answers is given up, with reply 06', async () => {
  const { peer, calls } = await (await start({ limits: { replyMs: 20 } })).ask();
  expect((await peer.reply()).code).toBe(6);
  expect(await calls.next()).toBe('reset');
});

test('an application that aborts while it waits resets its flow', async () => {
  const { peer, calls } = await (await start()).ask();
  peer.socket.resetAndDestroy();
  expect(await calls.next()).toBe('reset');
});

test('an association that the tunnel closes takes its connection with it', async () => {
  const { peer, events } = await (await start()).opened('0.0.0.0', 0, 3);
  events.closed();
  expect(await peer.outcome()).toBe('reset');
});

test('an association that names its sender serves no other', async () => {
  const [named, other] = [keep(await udpPeer()), keep(await udpPeer())];
  const { bound, calls } = await (await start()).opened('127.0.0.1', named.port, 3);
  await other.send(datagram('a.test', 1, 'other'), bound);
  await named.send(datagram('a.test', 1, 'named'), bound);
  expect(await calls.next()).toBe('named');
});

test('closing the port resets every application and every flow', async () => {
  const { proxy, ask, opened } = await start();
  const flows = [await ask(), await opened(), await opened('0.0.0.0', 0, 3)];
  await proxy.close();
  expect(await Promise.all(flows.map(({ peer }) => peer.outcome()))).toEqual(['reset', 'reset', 'reset']);
  expect(flows.map(({ calls }) => calls.values)).toEqual([['reset'], ['reset'], ['close']]);
});

test('a full port drops an unfinished handshake for a newcomer, but never a flow', async () => {
  const { proxy, opened, warnings } = await start({ limits: { connections: 2, handshakeMs: 600_000 } });
  const first = await opened();
  const idle = keep(await dial(proxy.address));
  await idle.write(GREETING);
  expect(await idle.read(2)).toEqual(bytes(5, 0));
  await opened();
  expect(await idle.outcome()).toBe('reset');
  await expect(opened()).rejects.toThrow(/reset/i);
  expect(first.calls.values).toEqual([]);
  expect(warnings).toEqual([expect.stringContaining('too many')]);
});

/** Alarms ring only when the test rings them. */
function handClock() {
  const alarms = new Set();
  const set = mailbox();
  function after(milliseconds, action) {
    const alarm = { milliseconds, ring: () => alarms.delete(alarm) && action() };
    alarms.add(alarm);
    set.put();
    return { cancel: () => alarms.delete(alarm) };
  }
  async function next(wanted) {
    for (;;) {
      const alarm = [...alarms].find(({ milliseconds }) => wanted(milliseconds));
      if (alarm) return alarm;
      await set.next();
    }
  }
  return { after, next };
}

test("R19: a request that the relay leaves unanswered is reset by the client's clock", async () => {
  const clock = handClock();
  const { calls } = await (await start({ clock })).ask();
  (await clock.next((milliseconds) => milliseconds === 120_000)).ring();
  expect(await calls.next()).toBe('reset');
});

test("R19: an application that vanishes behind a stalled upload is given up by the client's clock", async () => {
  const clock = handClock();
  const { peer, calls, stall } = await (await start({ clock })).opened();
  stall();
  // The first piece stalls the stream. The second fills Node's buffer, so that the reset is not read.
  await peer.write(Buffer.alloc(1000));
  await clock.next((milliseconds) => milliseconds === 2000);
  await peer.write(Buffer.alloc(200_000));
  await once(peer.socket.resetAndDestroy(), 'close');
  (await clock.next((milliseconds) => milliseconds === 2000)).ring();
  (await clock.next((milliseconds) => milliseconds === RESET_PATIENCE_MS)).ring();
  expect(await calls.next()).toBe('reset');
});

test('R19: a reset behind a short answer is passed on well within the quiet time', async () => {
  const clock = handClock();
  const { peer, events } = await (await start({ clock })).opened();
  events.data(Buffer.alloc(20_000));
  events.reset();
  await peer.read(20_000);
  (await clock.next((milliseconds) => milliseconds <= 25)).ring();
  expect(await peer.outcome()).toBe('reset');
});
