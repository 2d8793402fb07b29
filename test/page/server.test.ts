/** The page's port, as a program on the same machine meets it. test/system/page.test.ts has real browsers. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { get } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { afterEach, beforeEach, expect, test } from '@jest/globals';
import WebSocket from 'ws';
import { Keys } from '../../src/cli/page/keys.js';
import { servePage } from '../../src/cli/page/server.js';

let now, keys, server, port;
beforeEach(async () => {
  now = 0;
  keys = new Keys(() => now);
  server = await servePage(keys, () => {});
  port = Number(new URL(server.origin).port);
});
afterEach(() => server.close());

const load = (path, headers = {}) =>
  new Promise((resolve) =>
    get(server.origin + path, { headers, agent: false }, (reply) => resolve(reply.resume())).on('error', () =>
      resolve('nothing'),
    ),
  );

async function enters(secret, options = {}) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}/`, secret, { origin: server.origin, ...options });
  return once(socket, 'message').then(
    () => true,
    () => false,
  );
}

test('the page forbids framing and referrers, and sets no cookie', async () => {
  const { headers } = await load('/');
  expect(headers['content-security-policy']).toMatch(/default-src 'none'.*frame-ancestors 'none'/);
  expect(headers).toMatchObject({ 'referrer-policy': 'no-referrer', 'cache-control': 'no-store' });
  expect(headers).not.toHaveProperty('set-cookie');
});

test.each([
  ['/', { host: 'rebound.example' }],
  ['/', { 'sec-fetch-site': 'cross-site' }],
  ['/page.css', { 'sec-fetch-site': 'same-site' }],
  ['/../package.json', {}],
])('%s with %j gets no answer', async (path, headers) => {
  expect(await load(path, headers)).toBe('nothing');
});

test("the state takes the key and the page's own origin", async () => {
  expect(await enters(keys.key)).toBe(true);
  expect(await enters(undefined)).toBe(false);
  expect(await enters('a'.repeat(32))).toBe(false);
  for (const origin of ['http://127.0.0.1:1', 'null', undefined])
    expect(await enters(keys.key, { origin })).toBe(false);
  expect(await enters(keys.key, { headers: { host: `rebound.example:${port}` } })).toBe(false);
});

test('a ticket works once, even for two at a time, and not after two minutes', async () => {
  const [ticket, late] = [keys.newTicket(), keys.newTicket()];
  expect((await Promise.all([enters(ticket), enters(ticket)])).sort()).toEqual([false, true]);
  now = 120_000;
  expect(await enters(late)).toBe(false);
});

test('idle connections do not lock the user out', async () => {
  const idle = Array.from({ length: 100 }, () =>
    connect(port, '127.0.0.1')
      .on('error', () => {})
      .resume(),
  );
  await once(idle[0], 'close');
  expect(await enters(keys.key)).toBe(true);
});

const asRootOnLinux = process.platform === 'linux' && process.getuid() === 0 ? test : test.skip;

asRootOnLinux('another user who has read a ticket gets nothing, and does not spend it', async () => {
  const ticket = keys.newTicket();
  const head = [
    `GET / HTTP/1.1\r\nHost: 127.0.0.1:${port}\r\nOrigin: ${server.origin}`,
    `Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13`,
    `Sec-WebSocket-Key: ${'A'.repeat(22)}==\r\nSec-WebSocket-Protocol: ${ticket}\r\n\r\n`,
  ].join('\r\n');
  const script = `exec 3<>/dev/tcp/127.0.0.1/${port} && printf %s "$0" >&3 && echo sent && head -n 1 <&3`;
  const tryAs = (uid) => text(spawn('bash', ['-c', script, head], { uid, cwd: '/' }).stdout);
  expect(await tryAs(65534)).toBe('sent\n');
  expect(await tryAs(0)).toContain('101');
});
