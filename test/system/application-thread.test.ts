/** R9 with real threads: however the application thread fails, the client keeps its link and gets its port back. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { ROOT } from '../../harness/files.js';
import { Network, TEST_LIMIT_MS } from '../../harness/network.js';
import { socksConnect } from '../../harness/socks.js';
import { until } from '../../harness/waiting.js';
import { openHome } from '../../src/config/home/home.js';
import { ask, borrowPersona } from '../../src/node/control-requests.js';
import { echoServer } from '../support/destinations.js';

const network = new Network();
let client, echo, address;

const count = (text) => client.log().split(text).length - 1;

async function befall(fate) {
  const before = count(`meeting ${fate}`);
  writeFileSync(join(client.home, 'fate'), fate);
  client.process.signal('SIGUSR2');
  await until(`the thread to meet its ${fate}`, () => count(`meeting ${fate}`) > before);
}

/** On a starved machine a round can come too late, and the client then rightly refuses. Its user would start afresh. */
async function connect() {
  const { state } = await client.status();
  if (state === 'holding') await ask(client.home, 'renew');
  return state === 'ready' && socksConnect(address, '127.0.0.1', echo.port).catch(() => undefined);
}

async function echoing() {
  const peer = await until('the port to carry a request', connect, { withinMs: 100_000, everyMs: 100 });
  await peer.write('hello');
  expect(await peer.text(5)).toBe('hello');
  return peer;
}

beforeAll(async () => {
  echo = await echoServer();
  const program = ({ name }) =>
    name === 'client-1' ? join(ROOT, 'test/cheats/fragile-client.js') : undefined;
  [client] = (await network.write({ clients: 3, program, channels: [{ epochSeconds: 2 }] })).clients;
  network.startServers();
  for (const each of network.clients) each.start(...(each === client ? ['--socks', '127.0.0.1:0'] : []));
  await network.ready();
  address = (await client.status()).socks;
}, TEST_LIMIT_MS);

afterAll(() => Promise.all([network.close(), echo.close()]));

test.each([
  ['error', 'met an error', ['reset']],
  ['memory', 'ran out of memory', ['reset', 'end']],
  ['hang', 'stopped responding', ['reset', 'end']],
])(
  'after a failure by %s the link stays, a cool-down follows and the port comes back',
  async (fate, words, outcomes) => {
    const peer = await echoing();
    const { round } = await client.status();
    const borrowed = await borrowPersona(client.home);
    await befall(fate);
    const ping = fate === 'hang' && ask(client.home, 'ping').catch((error) => error);
    expect(outcomes).toContain(await peer.outcome());
    peer.socket.destroy();
    if (ping) expect(await ping).toBeInstanceOf(Error);

    expect(await borrowed.ended).toMatch('serves your applications failed');
    await until('the warning in the log', () => count(words) > 0);
    const status = await client.until('cool down', ({ reason }) => / s more/.test(reason));
    expect(status.reason).toMatch('serves your applications failed');
    expect(status.warnings).toContainEqual(expect.stringContaining(words));
    expect(status.round).toBeGreaterThan(round);
    await until('the cool-down on the disk', () => openHome(client.home, 'client').readState().holdUntil);

    await ask(client.home, 'renew');
    (await echoing()).socket.destroy();
    expect(await client.status()).toMatchObject({ socks: address, personas: [{ name: 'default' }] });
    expect(client.log()).not.toMatch(/link to the relay closed|secret\.test/);
  },
  TEST_LIMIT_MS,
);

test('a client whose application thread hangs still stops', async () => {
  await befall('hang');
  expect(await client.stop()).toBe(0);
});
