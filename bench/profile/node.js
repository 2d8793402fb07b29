/**
 * `prifi`, with V8's sampling profiler on each of its threads. The line `start` on standard input starts them. Any other
 * line stops them, and is the path that their files begin with. It prints `profiler done` after each.
 */
import { writeFileSync } from 'node:fs';
import { Session } from 'node:inspector/promises';
import { createInterface } from 'node:readline';
import { main } from '../../dist/cli/main.js';

const SAMPLE_EVERY_MICROSECONDS = 500;

const inspector = new Session();
/** For each thread's name, the function that sends it a command of the inspector's protocol. */
const threads = new Map([['main', (method, params) => inspector.post(method, params)]]);
const waiting = new Map();
let lastId = 0;

function follow({ params: { sessionId } }) {
  threads.set(`thread-${sessionId}`, async (method, params) => {
    const id = ++lastId;
    const result = new Promise((resolve) => waiting.set(id, resolve));
    const message = JSON.stringify({ id, method, params });
    await inspector.post('NodeWorker.sendMessageToWorker', { sessionId, message });
    return result;
  });
}

async function start(post) {
  await post('Profiler.enable');
  await post('Profiler.setSamplingInterval', { interval: SAMPLE_EVERY_MICROSECONDS });
  await post('Profiler.start');
}

async function stop(post, file) {
  // A thread that began after the start has no profile.
  const result = await post('Profiler.stop');
  if (result) writeFileSync(file, JSON.stringify(result.profile));
}

async function obey(line) {
  for (const [name, post] of threads)
    await (line === 'start' ? start(post) : stop(post, `${line}-${name}.cpuprofile`));
  console.log('profiler done');
}

// The harness runs a node's other commands through the same script, and those keep their input.
if (['relay', 'client'].includes(process.argv[2])) {
  inspector.connect();
  inspector.on('NodeWorker.attachedToWorker', follow);
  inspector.on('NodeWorker.detachedFromWorker', ({ params }) => threads.delete(`thread-${params.sessionId}`));
  inspector.on('NodeWorker.receivedMessageFromWorker', ({ params }) => {
    const { id, result } = JSON.parse(params.message);
    waiting.get(id)?.(result);
    waiting.delete(id);
  });
  await inspector.post('NodeWorker.enable', { waitForDebuggerOnStart: false });
  createInterface({ input: process.stdin }).on('line', obey);
  process.stdin.unref();
}
await main(process.argv.slice(2));
