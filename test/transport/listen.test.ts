import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, test } from '@jest/globals';
import { equal, toHex } from '../../src/protocol/wire/bytes.js';
import { HANDSHAKE_LIMITS } from '../../src/transport/link/handshake-limiter.js';
import {
  dialOnce,
  Inbox,
  later,
  newIdentity,
  openTls,
  plainDial,
  proofHeaders,
  startListener,
} from './support.js';

const closing = (socket) =>
  new Promise((resolve) =>
    socket
      .resume()
      .on('error', () => {})
      .on('close', resolve),
  );

test('only an admitted key gets a link, and the role learns that key', async () => {
  const identity = newIdentity();
  const server = await startListener({ admits: (key) => equal(key, identity.publicKey) });
  expect(await dialOnce(server)).toMatchObject({ kind: 'not-admitted' });
  await dialOnce(server, { identity });
  expect(server.ends.items.map(({ key }) => toHex(key))).toEqual([toHex(identity.publicKey)]);
});

test('a proof holds for one group, one listener and one TLS session', async () => {
  const server = await startListener();
  expect(await dialOnce(server, { groupId: randomBytes(32) })).toMatchObject({ kind: 'not-admitted' });
  expect((await plainDial({ ...server, expect: randomBytes(32) })).status).toBe(403);
  const headers = proofHeaders(await openTls(server), server);
  expect((await plainDial(server, { headers })).status).toBe(403);
  expect((await plainDial(server, { headers: {} })).status).toBe(403);
  expect(server.ends.items).toEqual([]);
});

test('another wire version is refused with ours, and a list that holds ours is accepted', async () => {
  const server = await startListener();
  const { status, reply } = await plainDial(server, { protocol: 'prifi.3' });
  expect([status, reply.headers['prifi-versions']]).toEqual([426, 'prifi.2']);
  const { webSocket } = await plainDial(server, { protocol: ['prifi.3', 'prifi.2'] });
  expect([webSocket.protocol, webSocket.extensions]).toEqual(['prifi.2', '']);
});

test('TLS 1.2 is refused, and no session is resumed', async () => {
  const server = await startListener();
  await expect(openTls(server, { maxVersion: 'TLSv1.2' })).rejects.toBeDefined();
  const [session] = await once((await openTls(server)).resume(), 'session');
  expect((await openTls(server, { session })).isSessionReused()).toBe(false);
});

test('junk, a plain request and a long head are dropped, with one log line for all', async () => {
  const server = await startListener();
  await closing(connect(server.port, '127.0.0.1').end(randomBytes(300)));
  for (const text of ['GET / HTTP/1.1\r\nHost: x\r\n\r\n', 'nonsense\r\n\r\n', '\r\n'.repeat(10_000)]) {
    const socket = await openTls(server);
    socket.write(text);
    await closing(socket);
  }
  expect((await plainDial(server, { headers: { padding: 'x'.repeat(1100) } })).error).toBeDefined();
  expect(server.lines.items).toHaveLength(1);
  expect(await dialOnce(server)).toHaveProperty('link');
});

test('a member gets in past more half-open connections than are kept', async () => {
  const server = await startListener();
  const evicted = new Inbox();
  for (let i = 0; i < HANDSHAKE_LIMITS.perSource + 20; i++) {
    const socket = connect(server.port, '127.0.0.1');
    later(() => socket.destroy());
    closing(socket).then(evicted.push);
    await once(socket, 'connect');
  }
  await evicted.at(19);
  expect(server.lines.items[0].why).toMatch(/half-open/);
  expect(await dialOnce(server)).toHaveProperty('link');
});

test('300 members behind one address connect at once', async () => {
  const server = await startListener();
  const ends = await Promise.all(Array.from({ length: 300 }, () => dialOnce(server)));
  expect(ends.filter((end) => !end.link)).toEqual([]);
});

test('closing tells the peers, and frees the port even if one does not answer', async () => {
  const server = await startListener();
  const near = await dialOnce(server);
  (await plainDial(server)).socket.pause();
  await openTls(server);
  await expect(startListener({ address: server.address })).rejects.toMatchObject({ code: 'EADDRINUSE' });
  await server.close();
  expect(await near.reasons.at(0)).toMatch(/stopping/);
  await startListener({ address: server.address });
});
