/** One group of unlike machines: an arm64 relay, a Windows client, and a client with no native package. */
import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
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
  expect((await portable.command('doctor')).stdout).toMatch(/portable/i);
});

test('a Windows client carries bytes both ways, and answers over its pipe', async () => {
  await files.bothWays(onWindows, MEGABYTE / 4);
  const { output } = await onWindowsRun('status', '--json');
  expect(JSON.parse(output)).toMatchObject({ role: 'client', members: 3 });
});

test("Windows's scheduler takes the client's task, and the Start menu gets an entry", async () => {
  const users = join(windows.prefix, 'drive_c/users');
  const entries = () =>
    readdirSync(users)
      .map((user) => join(users, user, 'AppData/Roaming/Microsoft/Windows/Start Menu/Programs'))
      .flatMap((folder) => (existsSync(folder) ? readdirSync(folder) : []))
      .filter((name) => name.startsWith('PriFi'));
  const tasks = () => readdirSync(join(windows.prefix, 'drive_c/windows/system32/tasks'));
  expect(await onWindowsRun('service', 'install')).toMatchObject({ status: 0 });
  expect([tasks(), entries()]).toEqual([[expect.stringMatching(/^PriFi client/)], [expect.any(String)]]);
  expect(await onWindowsRun('service', 'uninstall')).toMatchObject({ status: 0 });
  expect([tasks(), entries()]).toEqual([[], []]);
});
