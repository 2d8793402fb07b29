import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { Worker } from 'node:worker_threads';
import ts from 'typescript';
import { Outbox } from '../../../src/client/round/outbox.js';
import { createOutboxes } from '../../../src/client/shared/outbox-memory.js';
import { FrameReader } from '../../../src/protocol/flows/frames.js';
import { upstreamCodec } from '../../../src/protocol/flows/packets.js';
import { decode } from '../../../src/protocol/wire/codec.js';

const SOURCE = fileURLToPath(new URL('../../../src', import.meta.url));

/** A worker cannot load TypeScript, so it gets a transpiled copy of a module and of what that imports. */
function transpile(module, into, done = new Set()) {
  if (done.has(module)) return;
  done.add(module);
  const compilerOptions = { target: 'ES2023', module: 'ESNext' };
  const source = readFileSync(join(SOURCE, module.replace(/js$/, 'ts')), 'utf8');
  const { outputText } = ts.transpileModule(source, { compilerOptions });
  mkdirSync(dirname(join(into, module)), { recursive: true });
  writeFileSync(join(into, module), outputText);
  for (const [, path] of outputText.matchAll(/from '(\..*)'/g))
    transpile(join(dirname(module), path), into, done);
}

// Changes generation as fast as it can. Each token, and the port of each request, names its generation.
const APPLICATION = `
import { workerData as memory } from 'node:worker_threads';
import { ClientTunnel } from './client/app/tunnel.js';
import { Destination } from './protocol/flows/dialer.js';
let generation = 0;
let time = 0;
const clock = { now: () => time++, after: () => ({ cancel() {} }) };
const tunnel = new ClientTunnel({ memory, clock, holding: () => false, random: (length) => new Uint8Array(length).fill(generation) });
for (;;) {
  generation = 1 + (generation % 2);
  tunnel.open(generation);
  for (let i = 0; i < 3; i++) {
    tunnel.connect(new Destination('example.test', generation), { failed() {} });
    tunnel.pump();
  }
}`;

test('an application thread that races through generations gets no byte of one into the other', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'prifi-threads-'));
  transpile('client/app/tunnel.js', folder);
  writeFileSync(join(folder, 'package.json'), '{"type":"module"}');
  writeFileSync(join(folder, 'application.js'), APPLICATION);
  const memory = createOutboxes(1)[0];
  const worker = new Worker(pathToFileURL(join(folder, 'application.js')), { workerData: memory });
  let failure;
  worker.on('error', (error) => (failure = error));
  try {
    const outbox = new Outbox(memory);
    outbox.beginEpoch(2);
    const slot = new Uint8Array(1024);
    const seen = new Set();
    for (let round = 1, packets = 0; packets < 500; round++) {
      if (round % 1000 === 0) await new Promise(setImmediate);
      if (failure) throw failure;
      outbox.moveTo(Infinity);
      const length = outbox.fill(slot, true);
      if (length === 0) continue;
      packets++;
      const { tag, secret = [], bytes } = decode(upstreamCodec, slot.subarray(0, length));
      const ports = [...new FrameReader().read(bytes)].map(({ to }) => to.port);
      for (const generation of [tag & 255, tag >>> 24, ...secret, ...ports]) seen.add(generation);
    }
    expect([...seen]).toEqual([2]);
  } finally {
    await worker.terminate();
    rmSync(folder, { recursive: true });
  }
});
