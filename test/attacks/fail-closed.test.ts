/**
 * R18: a client neither resolves nor dials a destination. These tests read all code that a client loads, and list every
 * way out that it holds. Nothing here is run, so nothing is dialled.
 */
import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { expect, test } from '@jest/globals';
import { waysOut } from '../support/ways-out.js';

const SOURCE = new URL('../../src/', import.meta.url);

/** Before you add to these tables, make sure that no destination can get there. */
const WHERE_DESTINATIONS_ARE = {
  // The proxy port listens, and returns datagrams to its applications.
  'socks/server.ts': ['node:net createServer'],
  'transport/udp/datagram-socket.ts': ['node:dgram createSocket'],
  'socks/socks5-parser.ts': ['node:module createRequire', 'require(socksv5/lib/server.parser.js)'],
  'protocol/crypto/native.ts': [
    'node:module createRequire',
    'require(sodium-native/package.json)',
    'require(sodium-native/binding.js)',
  ],
  'protocol/crypto/curve-sodium.ts': ['import(PACKAGE)'],
};
const ELSEWHERE = {
  'system/threads.ts': ['node:worker_threads Worker'],
  // The sockets in the home's `run/` folder, by their paths, for the member's page.
  'node/control-endpoints.ts': ['node:net connect', 'node:net createServer'],
};
/** These dial and resolve the relay's address. The search stops at them, and checks who calls them. */
const TO_THE_RELAY = ['transport/link/dial.ts', 'transport/udp/broadcast.ts'];

const known = new Map();
function read(name) {
  if (!known.has(name)) {
    const { files, ways } = waysOut(readFileSync(new URL(name, SOURCE), 'utf8'));
    const resolve = (path) => posix.join(posix.dirname(name), path.replace(/\.js$/, '.ts'));
    known.set(name, { files: files.map(resolve), ways });
  }
  return known.get(name);
}

/** These files and folders, and all that they load but the way to the relay. */
function loadedBy(...starts) {
  const all = readdirSync(SOURCE, { recursive: true }).map((name) => name.replaceAll('\\', '/'));
  const names = new Set(
    all.filter((name) => name.endsWith('.ts') && starts.some((start) => name.startsWith(start))),
  );
  for (const name of names)
    for (const next of read(name).files) if (!TO_THE_RELAY.includes(next)) names.add(next);
  return [...names];
}

const callersOf = (file, names) => names.filter((name) => read(name).files.includes(file));

const waysIn = (names) =>
  Object.fromEntries(names.map((name) => [name, read(name).ways]).filter(([, ways]) => ways.length > 0));

test('R18: the code that handles destinations can neither resolve a name nor dial', () => {
  const names = loadedBy(
    'socks/',
    'client/application-thread.ts',
    'client/app/',
    'client/round/',
    'client/shared/',
  );
  expect(waysIn(names)).toEqual(WHERE_DESTINATIONS_ARE);
  expect(TO_THE_RELAY.flatMap((file) => callersOf(file, names))).toEqual([]);
});

test('R18: the rest of a client has only its link to the relay and the broadcasts', () => {
  const names = loadedBy('socks/', 'client/', 'system/curve-thread.ts');
  expect(waysIn(names)).toEqual({ ...WHERE_DESTINATIONS_ARE, ...ELSEWHERE });
  for (const file of TO_THE_RELAY) expect(callersOf(file, names)).toEqual(['client/node.ts']);
  expect(callersOf('transport/udp/datagram-socket.ts', names)).toEqual(['socks/udp.ts']);
});

test.each([
  'void fetch(url);',
  'const get = fetch;',
  'use({ fetch });',
  "globalThis['fet' + 'ch'](url);",
  'new WebSocket(url);',
  'class Feed extends EventSource {}',
  "import WebSocket from 'ws';",
  "import { createSocket } from 'node:dgram';",
  'import { connect as isIP } from "node:net";',
  "import net, { isIP } from 'node:net';",
  "import * as dns from 'dns';",
  "import 'some-new-package';",
  "export { request } from 'node:https';",
  "export * from 'node:tls';",
  "import { spawn } from 'node:child_process';",
  "import { Worker } from 'node:worker_threads';",
  "await import('node:dns/promises');",
  'await import(name);',
  "import { createRequire as load } from 'node:module';",
  "createRequire(import.meta.url)('net');",
  "require('http2');",
  'const load = require;',
  "process.getBuiltinModule('net');",
  'const { getBuiltinModule } = process;',
  "process.binding('tcp_wrap');",
  'new socket.constructor();',
  'eval(text);',
  'new Function(text);',
])('that search finds %s', (source) => {
  expect(waysOut(source).ways).not.toEqual([]);
});

test('it follows every kind of import, and passes over types, comments and members', () => {
  const source = `import { a } from './a.js'; export * from './b.js'; await import('./c.js');
    import type { Socket } from 'node:net'; import { isIP, type Server } from 'node:net'; import type { D } from './d.js';
    /* fetch(url) */ let link: WebSocket = pads.fetch('fetch');`;
  expect(waysOut(source)).toEqual({ files: ['./a.js', './b.js', './c.js'], ways: [] });
});
