/**
 * A real client whose application thread can be made to fail: `node test/cheats/fragile-client.js client --home DIR`.
 *
 * Each SIGUSR2 does to that thread what the file `fate` in the home names. To get there, this script loads itself
 * first in every thread that the client starts.
 */
import { readFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import threads from 'node:worker_threads';

const FATES = {
  error() {
    throw new Error('a bug about secret.test');
  },
  /** In steps, so that heartbeats are answered however long a slow machine takes over it. */
  memory(hoard = []) {
    for (let i = 0; i < 100; i++) hoard.push(new Array(10_000).fill(0.5));
    setImmediate(FATES.memory, hoard);
  },
  hang() {
    for (;;) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
  },
};

threads.Worker = class extends threads.Worker {
  constructor(source, options) {
    const self = JSON.stringify(import.meta.url);
    const prepare = source.includes('application-thread') ? 'awaitFate()' : 'awaitFate';
    super(`import(${self}).then(({ awaitFate }) => ${prepare}).then(() => ${source})`, options);
  }
};
syncBuiltinESMExports();

export function awaitFate() {
  const channel = new threads.BroadcastChannel('fate');
  channel.onmessage = ({ data }) => {
    channel.postMessage(`meeting ${data}`);
    setImmediate(FATES[data]);
  };
}

if (threads.isMainThread) {
  const channel = new threads.BroadcastChannel('fate');
  channel.onmessage = ({ data }) => console.log(data);
  channel.unref();
  const home = process.argv[process.argv.indexOf('--home') + 1];
  process.on('SIGUSR2', () => channel.postMessage(readFileSync(join(home, 'fate'), 'utf8')));
  await (await import('../../dist/cli/main.js')).main(process.argv.slice(2));
}
