/** Personas as a user meets them, with real processes: user names, renewals, a browser's port and finishing (R20). */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { Network, TEST_LIMIT_MS } from '../../harness/network.js';
import { ask, socksConnect } from '../../harness/socks.js';
import { until } from '../../harness/waiting.js';
import { readState } from '../../src/config/home/state.js';
import { echoServer } from '../support/destinations.js';
import { afterwards, launchPrifi, scratch } from '../support/homes.js';

const network = new Network();
let client, echo;

const prifi = (...words) => launchPrifi([...words, '--home', client.home]).ended;
const personaIn = ({ personas }, name) => personas.find((each) => each.name === name);
const codeFor = async (user) => {
  const { peer, code } = await ask(client.socks, '127.0.0.1', echo.port, 1, user);
  peer.socket.destroy();
  return code;
};

async function echoes(peer) {
  await peer.write('hello');
  expect(await peer.text(5)).toBe('hello');
  return peer;
}

/** Asks again if it is refused, as a slow machine may be between two epochs. */
async function echoing(user, proxy = client.socks) {
  const connect = () => socksConnect(proxy, '127.0.0.1', echo.port, user).catch(() => undefined);
  const peer = await until('a connection', connect).catch(async (cause) => {
    const said = [JSON.stringify(await client.status()), client.log(), network.relay.log().slice(-3000)];
    throw new Error(said.join('\n'), { cause });
  });
  afterwards(() => peer.socket.destroy());
  return echoes(peer);
}

/** A script plays the browser. It ends once the command has gone, or when it is told to. */
async function openBrowser() {
  const program = join(scratch(), 'chromium');
  writeFileSync(program, '#!/bin/sh\necho "$@"\nwhile kill -0 $PPID; do sleep 0.2; done\n', { mode: 0o755 });
  const run = launchPrifi(['browser', '--home', client.home, '--browser', program], { TMPDIR: scratch() });
  const [, port] = await until('the port', () => /socks5:\/\/(\S+)/.exec(run.output()), { withinMs: 60_000 });
  const { name } = (await client.status()).personas.find(({ kind }) => kind === 'command');
  return { run, port, name };
}

beforeAll(async () => {
  echo = await echoServer();
  [client] = (await network.write({ clients: 5, config: { client: { minAnonymity: 4 } } })).clients;
  await network.start();
}, TEST_LIMIT_MS);

afterAll(() => Promise.all([network.close(), echo.close()]));

test(
  'a user name makes a persona, which is renewed alone',
  async () => {
    const [plain, mail] = [await echoing(), await echoing('persona-webmail')];
    expect((await prifi('status')).stdout).toMatch(/default: carried[^]*webmail: carried/);
    expect(await codeFor('persona-no spaces')).toBe(2);
    expect(await prifi('renew', 'other')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('default, webmail'),
    });
    expect((await prifi('renew', 'webmail')).status).toBe(0);
    expect(await mail.outcome()).toBe('reset');
    await echoes(plain);
    await echoing('persona-webmail');
  },
  TEST_LIMIT_MS,
);

test(
  'each of ten renewals in a row carries traffic again',
  async () => {
    let peer = await echoing();
    for (let i = 0; i < 10; i++) {
      expect((await prifi('renew')).status).toBe(0);
      expect(await peer.outcome()).toBe('reset');
      peer = await echoing();
    }
  },
  TEST_LIMIT_MS,
);

test(
  "a browser's persona is its own, and goes when its command is killed",
  async () => {
    const { run, port, name } = await openBrowser();
    await echoing(undefined, port);
    expect(await codeFor(`persona-${name}`)).toBe(2);
    expect((await prifi('renew', name)).stderr).toContain('cannot be renewed');
    run.signal('SIGKILL');
    await client.until('free the persona', (status) => !personaIn(status, name));
  },
  TEST_LIMIT_MS,
);

test(
  'below the floor a browser ends for good, and a named persona is held across a restart',
  async () => {
    const { run, port } = await openBrowser();
    const tab = await echoing(undefined, port);
    await echoing('persona-webmail');
    const leavers = network.clients.slice(3);
    await Promise.all(leavers.map((each) => each.stop()));
    expect(await tab.outcome()).toBe('reset');
    expect(await run.ended).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/was closed.*below your floor/),
    });

    await until('the hold on the disk', () => readState(client.home).personas?.length);
    await client.stop();
    for (const each of [client, ...leavers]) each.start();
    await client.until('meet the others', ({ members }) => members === 5);
    expect(personaIn(await client.status(), 'webmail')).toMatchObject({
      state: 'holding',
      waitSeconds: expect.any(Number),
    });
    expect(await codeFor('persona-webmail')).toBe(1);
    await echoing(undefined, (await openBrowser()).port);
    await expect(socksConnect(port, '127.0.0.1', echo.port)).rejects.toThrow('ECONNREFUSED');
    expect(client.log()).not.toContain('webmail');
  },
  TEST_LIMIT_MS,
);

test(
  'finish closes every connection, while the client stays and counts down',
  async () => {
    const peer = await echoing('persona-last');
    expect((await prifi('finish')).stdout).toMatch(/leaves by itself in \d+ s/);
    expect(await peer.outcome()).toBe('reset');
    expect([await codeFor('persona-last'), await codeFor('persona-new')]).toEqual([1, 1]);
    const before = await client.status();
    await client.until(
      'count down',
      ({ leavingInSeconds, members }) => leavingInSeconds < before.leavingInSeconds && members === 5,
    );
    expect(await client.stop()).toBe(0);
  },
  TEST_LIMIT_MS,
);
