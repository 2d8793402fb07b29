import { once } from 'node:events';
import { createServer as createHttpsServer } from 'node:https';
import { createServer } from 'node:tls';
import { expect, test } from '@jest/globals';
import { WebSocketServer } from 'ws';
import { credentialsOf } from '../../src/transport/link/certificate.js';
import { dial, keepDialing, probe, retryDelay } from '../../src/transport/link/dial.js';
import { dialOnce, endOf, groupId, Inbox, later, limits, newIdentity, startListener } from './support.js';

async function mockListener(serve) {
  const identity = newIdentity();
  const server = createServer(credentialsOf(identity), (socket) => serve(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  later(() => server.close());
  return { address: `127.0.0.1:${server.address().port}`, expect: identity.publicKey };
}

test('a listener with another key never learns who dialled', async () => {
  let asked = 0;
  const server = await startListener({ admits: () => ++asked });
  expect(await dialOnce({ ...server, expect: newIdentity().publicKey })).toMatchObject({ kind: 'wrong-key' });
  await dialOnce(server);
  expect(asked).toBe(1);
});

test('a closed port, a bad address, another version and a strange reply each have their problem', async () => {
  const gone = await startListener();
  await gone.close();
  expect(await dialOnce(gone)).toMatchObject({ kind: 'unreachable' });
  expect(await dialOnce({ ...gone, address: 'no port' })).toMatchObject({ kind: 'other' });
  const replying = (text) => mockListener((socket) => socket.once('data', () => socket.end(text)));
  const newer = await replying('HTTP/1.1 426 No\r\nprifi-versions: prifi.3\r\n\r\n');
  expect(await dialOnce(newer)).toEqual({
    kind: 'version',
    theirs: 3,
    detail: expect.stringContaining('prifi.3'),
  });
  expect(await dialOnce(await replying('SSH-2.0\r\n'))).toMatchObject({ kind: 'other' });
  expect(await dialOnce(await replying(''))).toMatchObject({ kind: 'unreachable' });
});

test('a cancelled attempt hangs up and reports nothing', async () => {
  const sockets = new Inbox();
  const target = await mockListener(sockets.push);
  const outcomes = new Inbox();
  const options = { ...target, ...limits, identity: newIdentity(), groupId };
  const attempt = dial({ ...options, accept: outcomes.push, failed: outcomes.push });
  const socket = await sockets.at(0);
  await once(socket, 'data');
  attempt.cancel();
  await once(socket, 'close');
  expect(outcomes.items).toEqual([]);
});

test('a probe checks key and admission, and makes no link', async () => {
  let open = true;
  const server = await startListener({ admits: () => open });
  const options = { ...server, identity: newIdentity(), groupId };
  expect(await probe(options)).toBeUndefined();
  expect(await probe({ ...options, expect: groupId })).toMatchObject({ kind: 'wrong-key' });
  open = false;
  expect(await probe(options)).toMatchObject({ kind: 'not-admitted' });
  expect(server.ends.items).toEqual([]);
});

test('redialling follows the target, outlasts a refusal and a close from either side, and stops', async () => {
  const refusing = await startListener({ admits: () => false });
  const server = await startListener();
  const ends = new Inbox();
  const problems = new Inbox();
  const dialling = keepDialing({
    ...limits,
    identity: newIdentity(),
    groupId,
    target: () => (problems.items.length === 0 ? refusing : server),
    failed: problems.push,
    accept(link) {
      const end = endOf(link);
      ends.push(end);
      return end;
    },
  });
  later(() => dialling.stop());
  (await server.ends.at(0)).link.close('yours');
  const second = await ends.at(1);
  second.link.close('mine');
  second.link.close('again');
  await ends.at(2);
  dialling.stop();
  expect(await (await server.ends.at(2)).reasons.at(0)).toMatch(/stopping/);
  expect(ends.items.map((end) => end.reasons.items)).toEqual([['yours'], [], []]);
  expect(problems.items.map(({ kind }) => kind)).toEqual(['not-admitted']);
});

test('the pause between attempts is jittered, and grows from a tenth of a second to two', () => {
  for (const [failures, longest] of [
    [0, 100],
    [2, 400],
    [5000, 2000],
  ]) {
    const delays = Array.from({ length: 200 }, () => retryDelay(failures));
    expect(delays.every((delay) => delay > longest / 2 && delay <= longest)).toBe(true);
    expect(new Set(delays).size).toBeGreaterThan(10);
  }
});

test("each of a dialler's frames has a mask of its own", async () => {
  const identity = newIdentity();
  const server = createHttpsServer(credentialsOf(identity));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  later(() => server.close());
  const chunks = new Inbox();
  new WebSocketServer({ server }).on('connection', (_webSocket, { socket }) =>
    socket.prependListener('data', (bytes) => chunks.push(Buffer.from(bytes))),
  );
  const end = await dialOnce({ address: `127.0.0.1:${server.address().port}`, expect: identity.publicKey });
  const masks = new Set();
  for (let i = 0; i < 4; i++) {
    end.link.send(Uint8Array.of(1));
    masks.add((await chunks.at(i)).readUInt32BE(2));
  }
  expect(masks.size).toBe(4);
});

test('R10: a dialler answers no ping', async () => {
  const identity = newIdentity();
  const server = createHttpsServer(credentialsOf(identity));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  later(() => server.close());
  const heard = new Inbox();
  new WebSocketServer({ server }).on('connection', (webSocket) => {
    for (const event of ['pong', 'message']) webSocket.on(event, () => heard.push(event));
    webSocket.ping();
    webSocket.send(Uint8Array.of(1));
  });
  const end = await dialOnce({ address: `127.0.0.1:${server.address().port}`, expect: identity.publicKey });
  end.link.send(await end.messages.at(0));
  expect(await heard.at(0)).toBe('message');
});
