/** Scratch folders, homes and stand-in nodes for the tests of files and commands. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterEach, jest } from '@jest/globals';
import { writeTestnet } from '../../src/config/admin/testnet.js';
import { openHome } from '../../src/config/home/home.js';
import { supervise } from '../../src/node/start.js';
import { createLog } from '../../src/system/log.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const posixTest = process.platform === 'win32' ? test.skip : test;

const cleanUps = [];
afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});
export const afterwards = (cleanUp) => cleanUps.push(cleanUp);

export function scratch() {
  const dir = mkdtempSync(join(tmpdir(), 'prifi-test-'));
  afterwards(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

export function fileOf(content, name = 'file') {
  const path = join(scratch(), name);
  writeFileSync(path, content);
  return path;
}

export const edit = (path, change) => writeFileSync(path, change(readFileSync(path, 'utf8')));

export const network = (options = {}, dir = scratch()) =>
  writeTestnet(dir, { clients: 2, guards: 2, basePort: 7000, ...options });

export const quiet = createLog({ level: 'error', format: 'text', write: () => {} });

export const READY = {
  role: 'client',
  state: 'ready',
  name: 'client-1',
  group: 'testnet',
  serial: 1,
  epoch: 3,
  round: 40,
  members: 5,
  anonymitySet: 4,
  minAnonymity: 2,
  downstream: 'udp',
  channel: 'main',
  socks: '127.0.0.1:7101',
  channels: [{ name: 'main', state: 'ready', epoch: 3, round: 40, members: 5 }],
  verdicts: [],
  warnings: [],
};

/** A client that holds its home and answers its owner, and does nothing else. */
export async function standIn(dir, methods = {}) {
  const node = {
    status: () => READY,
    reload: jest.fn(),
    renew: jest.fn(),
    ping: async () => 1,
    stop: jest.fn(async () => {}),
    ...methods,
  };
  const running = await supervise(openHome(dir, 'client'), quiet, async () => node);
  afterwards(running.stop);
  return running;
}

/** Starts Node. `says` waits for a pattern on standard output. */
export function launch(args, env = {}) {
  const child = spawn(process.execPath, args, { env: { ...process.env, ...env } });
  const text = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name].setEncoding('utf8').on('data', (more) => (text[name] += more));
  const ended = once(child, 'close').then(([status]) => ({ status, ...text }));
  afterwards(() => (child.kill('SIGKILL'), ended));
  async function says(pattern) {
    while (!pattern.test(text.stdout)) {
      const result = await Promise.race([once(child.stdout, 'data'), ended]);
      if ('status' in result) throw new Error(`it ended without saying ${pattern}: ${text.stderr}`);
    }
    return pattern.exec(text.stdout);
  }
  return { child, ended, says };
}

export const launchPrifi = (args, env = {}) => launch([join(ROOT, 'bin/prifi.js'), ...args], env);

/** Runs a command in this process, which is far quicker. */
export async function prifi(...words) {
  const { execute } = await import('../../src/cli/main.js');
  const text = { stdout: '', stderr: '' };
  const spies = ['stdout', 'stderr'].map((name) =>
    jest.spyOn(process[name], 'write').mockImplementation((more) => Boolean((text[name] += more))),
  );
  try {
    return { status: await execute(words), ...text };
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
}
