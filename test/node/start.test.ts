import { once } from 'node:events';
import { chmodSync, readdirSync, statSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { jest } from '@jest/globals';
import { ROOT } from '../../harness/files.js';
import { openHome } from '../../src/config/home/home.js';
import { ask, NotRunning } from '../../src/node/control-requests.js';
import { dialHome } from '../../src/node/control-socket.js';
import { supervise } from '../../src/node/start.js';
import {
  afterwards,
  launchNodeJs,
  network,
  posixTest,
  quiet,
  READY,
  scratch,
  standIn,
} from '../support/homes.js';

const clientHome = () => network().clients[0].home;

test('a second node is refused before it starts, until the first has stopped', async () => {
  const dir = clientHome();
  const first = await standIn(dir);
  const run = jest.fn();
  await expect(supervise(openHome(dir, 'client'), quiet, run)).rejects.toThrow(/already running/);
  expect(run).not.toHaveBeenCalled();
  expect(await ask(dir, 'status')).toEqual(READY);
  await Promise.all([first.stop(), first.stop()]);
  expect(first.node.stop).toHaveBeenCalledTimes(1);
  await expect(ask(dir, 'status')).rejects.toThrow(NotRunning);
  await standIn(dir);
});

test('of nodes that start together, at most one runs', async () => {
  const dir = clientHome();
  const results = await Promise.allSettled(Array.from({ length: 6 }, () => standIn(dir)));
  expect(results.filter(({ status }) => status === 'fulfilled').length).toBeLessThanOrEqual(1);
});

posixTest('a home is free again after kill -9, and the dead socket is cleared away', async () => {
  const dir = clientHome();
  const module = pathToFileURL(join(ROOT, 'dist/node/control-socket.js'));
  const script = `await (await import('${module}')).claimHome(process.argv[1], () => {}); console.log('held')`;
  const holder = launchNodeJs(['--input-type=module', '-e', script, dir]);
  await holder.says(/held/);
  await expect(standIn(dir)).rejects.toThrow(/already running/);
  holder.signal('SIGKILL');
  await holder.ended;
  await expect(ask(dir, 'status')).rejects.toThrow(NotRunning);
  await standIn(dir);
  expect(readdirSync(join(dir, 'run'))).toHaveLength(1);
});

posixTest(
  "homes with long paths that differ only at the end get sockets that are their owner's alone",
  async () => {
    const { clients } = network({}, join(scratch(), 'é'.repeat(100)));
    for (const { home, name } of clients) await standIn(home, { status: () => ({ name }) });
    for (const { home, name } of clients) {
      expect(await ask(home, 'status')).toEqual({ name });
      const run = join(home, 'run');
      expect([run, join(run, readdirSync(run)[0])].map((path) => statSync(path).mode & 0o077)).toEqual([
        0, 0,
      ]);
    }
  },
);

test('a port that is taken is named, and the home is freed', async () => {
  const dir = clientHome();
  const holder = createServer().listen(0, '127.0.0.1');
  await once(holder, 'listening');
  afterwards(() => holder.close());
  const { port } = holder.address();
  const run = () => once(createServer().listen(port, '127.0.0.1'), 'listening');
  await expect(supervise(openHome(dir, 'client'), quiet, run)).rejects.toMatchObject({
    exitStatus: 1,
    message: expect.stringMatching(`127.0.0.1:${port} is already in use.\n.*--socks`),
  });
  await standIn(dir);
});

posixTest('a node logs the warnings of its home', async () => {
  const dir = clientHome();
  chmodSync(join(dir, 'identity.key'), 0o644);
  const log = { ...quiet, warn: jest.fn() };
  await (await supervise(openHome(dir, 'client'), log, async () => ({ stop: async () => {} }))).stop();
  expect(log.warn).toHaveBeenCalledWith(expect.stringContaining('readable by others'));
});

test('a bad request harms only its own connection, and a silent caller does not hold up the end', async () => {
  const dir = clientHome();
  const { stop } = await standIn(dir);
  const send = async (text) => {
    const socket = await dialHome(dir);
    socket.write(text);
    return (await socket.toArray()).join('');
  };
  for (const line of ['{', 'null', '{"version":2,"command":"status"}', '{"version":1,"command":"stop"}']) {
    expect(JSON.parse(await send(`${line}\n`))).toEqual({ error: expect.any(String) });
  }
  expect(await send(`${' '.repeat(2000)}{"version":1,"command":"status"}\n`)).toBe('');
  const silent = await dialHome(dir);
  expect(await ask(dir, 'status')).toEqual(READY);
  await Promise.all([once(silent.resume(), 'close'), stop()]);
});
