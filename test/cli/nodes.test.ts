// The commands and library calls that start real nodes.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ROOT } from '../../harness/files.js';
import { socksConnect } from '../../harness/socks.js';
import { until } from '../../harness/waiting.js';
import { isFree } from '../../src/cli/demo/free-ports.js';
import { isRunning } from '../../src/node/control-socket.js';
import { freeNetwork, launchNodeJs, launchPrifi, posixTest, scratch } from '../support/homes.js';

async function demo() {
  const temp = scratch();
  const run = launchPrifi(['demo', '--clients', '2', '--guards', '1', '--socks', '127.0.0.1:0'], {
    TMPDIR: temp,
  });
  const [, socks, web] = await run.says(
    /curl --noproxy "" --socks5-hostname 127.0.0.1:(\d+) http:..127.0.0.1:(\d+)\//,
  );
  return { run, temp, socks: Number(socks), web: Number(web) };
}

posixTest.each([
  ['relay', 'SIGTERM'],
  ['guard', 'SIGINT'],
  ['client', 'SIGHUP'],
])('a %s waits alone, holds its home, and leaves on %s with status 0 and a word', async (role, signal) => {
  const net = await freeNetwork();
  const { home } = role === 'relay' ? net.relay : net[`${role}s`][0];
  const run = launchPrifi([role, '--home', home, '--log-level', 'error']);
  await until('the node to hold its home', () => isRunning(home));
  const { status, stdout } = await launchPrifi(['status', '--json', '--home', home]).ended;
  expect([status, JSON.parse(stdout).role]).toEqual([1, role]);
  expect(await launchPrifi([role, '--home', home]).ended).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('already running'),
  });
  run.signal(signal);
  expect(await run.ended).toMatchObject({
    status: 0,
    stdout: '',
    stderr: expect.stringContaining(`the ${role} stops: it got ${signal}`),
  });
  // A page that was still starting when its client stopped leaves a moment later.
  await until('the home to be left', () => readdirSync(join(home, 'run')).length === 0);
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
  const { status, stdout } = await launchNodeJs([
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
  const { run, temp, socks, web } = await demo();
  const flow = await socksConnect(socks, '127.0.0.1', web);
  await flow.write('GET / HTTP/1.0\r\n\r\n');
  const page = String(await flow.rest());
  flow.socket.destroy();
  expect(page).toContain('Hello from the PriFi demo');
  run.signal('SIGINT');
  expect(await run.ended).toMatchObject({ status: 0, stdout: expect.stringContaining('no anonymity') });
  expect(readdirSync(temp)).toEqual([]);
});

posixTest('after kill -9 of the demo, its nodes stop and clear their homes away', async () => {
  const { run, temp, socks } = await demo();
  run.signal('SIGKILL');
  await until('the homes to go', () => readdirSync(temp).length === 0);
  await until('the proxy port to close', () => isFree('127.0.0.1', socks));
});
