/** One group of unlike machines: an arm64 relay, a Windows client, and a client with no native package. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jest } from '@jest/globals';
import { Network } from '../../harness/network.js';
import { armPrifi, windowsPath, windowsPrifi } from './support/emulators.js';
import { pack, userEnvironment } from './support/package.js';
import { MEGABYTE, serveFiles } from './support/transfers.js';

jest.setTimeout(600_000);

const network = new Network();
let windows, files, onWindows, portable, ordinary;

async function installWithoutNativeCode() {
  const cwd = network.file('portable');
  mkdirSync(cwd);
  writeFileSync(join(cwd, 'package.json'), '{}');
  const { tarball } = await pack(network.machine, cwd);
  const words = ['install', '--omit=optional', '--ignore-scripts', tarball];
  await network.machine.run('npm', words, { cwd, env: userEnvironment() });
  return join(cwd, 'node_modules/prifi/bin/prifi.js');
}

beforeAll(async () => {
  const { machine, relay, guards, clients } = await network.write({ clients: 3, timeoutMs: 300_000 });
  [onWindows, portable, ordinary] = clients;
  let onArm;
  [onArm, windows, portable.program] = await Promise.all([
    armPrifi(machine, network.file('.')),
    windowsPrifi(machine, network.file('.')),
    installWithoutNativeCode(),
  ]);
  relay.process = onArm('relay', '--home', relay.home);
  onWindows.process = windows.start('client', '--home', windowsPath(onWindows.home)).child;
  for (const node of [...guards, portable, ordinary]) node.start();
  await network.epochOf(clients, { everyMs: 500 });
  files = await serveFiles(network);
});

afterAll(async () => {
  await windows?.close();
  await network.close();
});

const onWindowsRun = (...words) => windows.run(...words, '--home', windowsPath(onWindows.home));

test('an arm64 relay carries bytes both ways', () => files.bothWays(ordinary, MEGABYTE / 4));

test('a client with no native package carries bytes both ways, and says which code it uses', async () => {
  await files.bothWays(portable, MEGABYTE / 4);
  expect((await portable.command('doctor')).stdout).toMatch(/sodium-native and libsodium-sumo did not load/);
});

test('a Windows client carries bytes both ways, and answers over its pipe', async () => {
  await files.bothWays(onWindows, MEGABYTE / 4);
  const { output } = await onWindowsRun('status', '--json');
  expect(JSON.parse(output)).toMatchObject({ role: 'client', members: 3 });
});

// Wine's schtasks hangs when it is given a task, so the task is only printed.
test('a Windows client plans a scheduled task and an entry in the Start menu', async () => {
  const { status, output } = await onWindowsRun('service', 'install', '--print');
  expect(status).toBe(0);
  expect(output).toContain(`"client" "--home" "${windowsPath(onWindows.home)}"</Arguments>`);
  expect(output).toMatch(/^# C:\\.*\\Start Menu\\Programs\\PriFi.*\.cmd$/m);
});
