// The commands and library calls that start real nodes.
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { freeAddresses, isFree } from '../../src/cli/demo/free-ports.js';
import { isRunning } from '../../src/node/control-socket.js';
import { launch, launchPrifi, network, posixTest, ROOT, scratch } from '../support/homes.js';

/** For what another process does without telling anyone. */
async function until(condition) {
  for (let tries = 0; !(await condition()); tries++) {
    if (tries > 1000) throw new Error(`never true: ${condition}`);
    await sleep(50);
  }
}

async function freeNetwork() {
  const [relayAddress, guard, socks] = await freeAddresses(3);
  const config = { relay: { dashboard: 'off' }, client: { socks } };
  return network({ clients: 1, guards: 1, relayAddress, guardAddress: () => guard, config });
}

async function demo() {
  const temp = scratch();
  const run = launchPrifi(['demo', '--clients', '2', '--guards', '1', '--socks', '127.0.0.1:0'], {
    TMPDIR: temp,
  });
  const [, socks, web] = await run.says(
    /curl --noproxy "" --socks5-hostname 127.0.0.1:(\d+) http:..127.0.0.1:(\d+)\//,
  );
  return { ...run, temp, socks: Number(socks), web: Number(web) };
}

posixTest.each([
  ['relay', 'SIGTERM'],
  ['guard', 'SIGINT'],
  ['client', 'SIGTERM'],
])('a %s waits alone, holds its home, and leaves on %s with status 0', async (role, signal) => {
  const net = await freeNetwork();
  const { home } = role === 'relay' ? net.relay : net[`${role}s`][0];
  const { child, ended } = launchPrifi([role, '--home', home]);
  await until(() => isRunning(home));
  const { status, stdout } = await launchPrifi(['status', '--json', '--home', home]).ended;
  expect([status, JSON.parse(stdout).role]).toEqual([1, role]);
  expect(await launchPrifi([role, '--home', home]).ended).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('already running'),
  });
  child.kill(signal);
  expect(await ended).toMatchObject({ status: 0, stdout: '' });
  expect(readdirSync(join(home, 'run'))).toEqual([]);
});

test('a program starts each role with its own settings, and ends by itself once it has stopped them', async () => {
  const { relay, guards, clients } = await freeNetwork();
  const script = `
    const prifi = await import('${pathToFileURL(join(ROOT, 'dist/index.js'))}');
    const [relay, guard, client] = process.argv.slice(1);
    const nodes = [
      await prifi.startRelay({ home: relay }),
      await prifi.startGuard({ home: guard }),
      await prifi.startClient({ home: client, minAnonymity: 7 }),
    ];
    console.log(JSON.stringify([Object.keys(prifi), ...nodes.map((node) => node.status())]));
    for (const node of nodes) await node.stop();`;
  const { status, stdout } = await launch([
    '--input-type=module',
    '-e',
    script,
    relay.home,
    guards[0].home,
    clients[0].home,
  ]).ended;
  expect(status).toBe(0);
  expect(JSON.parse(stdout)).toMatchObject([
    ['ConfigError', 'RunError', 'startClient', 'startGuard', 'startRelay'],
    { role: 'relay' },
    { role: 'guard' },
    { role: 'client', minAnonymity: 7 },
  ]);
});

posixTest('the demo serves its page through the proxy, and leaves nothing after Ctrl-C', async () => {
  const { child, ended, temp, socks, web } = await demo();
  const socket = connect(socks, '127.0.0.1');
  for (const message of [
    [5, 1, 0],
    [5, 1, 0, 1, 127, 0, 0, 1, web >> 8, web & 255],
  ]) {
    socket.write(Buffer.from(message));
    expect((await once(socket, 'data'))[0][1]).toBe(0);
  }
  socket.write('GET / HTTP/1.0\r\n\r\n');
  expect((await socket.toArray()).join('')).toContain('Hello from the PriFi demo');
  child.kill('SIGINT');
  expect(await ended).toMatchObject({ status: 0, stdout: expect.stringContaining('no anonymity') });
  expect(readdirSync(temp)).toEqual([]);
});

posixTest('after kill -9 of the demo, its nodes stop and clear their homes away', async () => {
  const { child, temp, socks } = await demo();
  child.kill('SIGKILL');
  await until(() => readdirSync(temp).length === 0);
  await until(() => isFree('127.0.0.1', socks));
});
