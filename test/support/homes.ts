/** Folders, homes, processes and stand-in nodes that last for one test. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, jest } from '@jest/globals';
import { PRIFI, scratchFolder } from '../../harness/files.js';
import { Network } from '../../harness/network.js';
import { cleanEnvironment, launch } from '../../harness/processes.js';
import { writeTestnet } from '../../src/config/admin/testnet.js';
import { openHome } from '../../src/config/home/home.js';
import { supervise } from '../../src/node/start.js';
import { createLog } from '../../src/system/log.js';

export const posixTest = process.platform === 'win32' ? test.skip : test;

const cleanUps = [];
afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});
export const afterwards = (cleanUp) => cleanUps.push(cleanUp);

export function scratch() {
  const { path, remove } = scratchFolder();
  afterwards(remove);
  return path;
}

export function fileOf(content, name = 'file') {
  const path = join(scratch(), name);
  writeFileSync(path, content);
  return path;
}

export const edit = (path, change) => writeFileSync(path, change(readFileSync(path, 'utf8')));

/** Homes for tests that start no node, so their ports need not be free. */
export const network = (options = {}, dir = scratch()) =>
  writeTestnet(dir, { clients: 2, guards: 2, basePort: 7000, ...options });

/** The harness's network, written and not started. It is closed after the test. */
export function freeNetwork(options = {}) {
  const written = new Network();
  afterwards(() => written.close());
  return written.write({ clients: 2, ...options });
}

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

export const COMMAND = {
  access: { name: 'browser-1', keyLine: 'key\n', proxy: READY.socks },
  ended: () => undefined,
  close() {},
};

/** A client that holds its home and answers its owner, and does nothing else. */
export async function standIn(dir, methods = {}) {
  const node = {
    status: () => READY,
    reload: jest.fn(),
    renew: jest.fn(),
    ping: async () => 1,
    openCommand: async () => COMMAND,
    stop: jest.fn(async () => {}),
    ...methods,
  };
  const running = await supervise(openHome(dir, 'client'), quiet, async () => node);
  afterwards(running.stop);
  return running;
}

/** Starts Node, with more in its environment. It is killed after the test. */
export function launchNodeJs(args, env = {}) {
  const child = launch('node', process.execPath, args, { env: cleanEnvironment(env) });
  afterwards(() => child.stop('SIGKILL'));
  return child;
}

export const launchPrifi = (args, env = {}) => launchNodeJs([PRIFI, ...args], env);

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
