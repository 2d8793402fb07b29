/**
 * The thread of the `Supervisor`. It also saves cool-downs, which must reach the disk while no other thread can, and
 * serves the sockets that the member's page and private browsers use.
 */
import { parentPort, workerData } from 'node:worker_threads';
import { messageOf } from '../config/errors.js';
import type { NodeState } from '../config/home/state.js';
import type { Clock } from '../protocol/host/host.js';
import { systemClock, systemRandom } from '../system/clock.js';
import { startMortalThread } from '../system/threads.js';
import { parseAddress } from '../transport/address.js';
import { serveFeed, type FeedServer } from './feed-server.js';
import { serveSideControl } from './side-control.js';
import { Orders } from './shared/orders.js';
import { StatusBoard } from './shared/status-board.js';
import { SlewedClock } from './shared/slewed-clock.js';
import type { FromSupervisor, SupervisorSettings, ToSupervisor } from './thread-messages.js';
import { VitalSigns } from './shared/vital-signs.js';
import { Supervisor } from './supervisor.js';

/** The old generation has room for the objects of all bounded queues. Their bytes lie outside the heap. */
const APPLICATION_HEAP = { maxYoungGenerationSizeMb: 8, maxOldGenerationSizeMb: 512 };
const MAX_UNREAD_FAILURES = 4;

const { dir, thread, boardMemory, ordersMemory, failures, unreadFailures } = workerData as SupervisorSettings;
const tell = (message: FromSupervisor): void => parentPort?.postMessage(message);
const said = new Set<string>();

/** The latest write of a hold. Each waits for the one before. */
let saving = Promise.resolve();

/** A hold that cannot be saved stays in force in memory. */
async function saveHold(state: NodeState): Promise<void> {
  try {
    // Most clients never cool down, and this code would cost each of them megabytes.
    const { writeState } = await import('../config/home/state.js');
    writeState(dir, state);
  } catch (error) {
    const sentence = `The cool-down could not be saved, and would not outlast a restart: ${messageOf(error)}`;
    tell({ type: 'warning', sentence });
  }
}

let feed: FeedServer | undefined;
let side: { close(): void } | undefined;
let opening = Promise.resolve();

/** A client works without them. */
async function openSockets(): Promise<void> {
  try {
    const board = new StatusBoard(boardMemory);
    feed = await serveFeed(dir, board);
    side = await serveSideControl(dir, {
      status: () => board.read(),
      orders: new Orders(ordersMemory, thread.directoryMemory),
      application: {
        address: board.read().socks,
        openCommand: (name, key) => supervisor.openCommand(name, key),
      },
      hasPassword: thread.proxy.credentials !== undefined,
      clock,
      random: systemRandom,
    });
  } catch (error) {
    tell({ type: 'warning', sentence: `The member's page cannot follow this client: ${messageOf(error)}` });
  }
}

async function stop(): Promise<void> {
  await Promise.all([saving, opening]);
  feed?.close();
  side?.close();
  supervisor.stop();
}

const slewed = new SlewedClock(systemClock, thread.clockMemory);
const clock: Clock = {
  now: () => slewed.now(),
  // A plain timer wakes the thread once, and stands still while the machine sleeps.
  after(milliseconds, action) {
    const timer = setTimeout(action, milliseconds);
    return { cancel: () => clearTimeout(timer) };
  },
};
const supervisor = new Supervisor({
  clock,
  vitals: new VitalSigns(thread.vitalsMemory),
  start(address) {
    const proxy = address === undefined ? thread.proxy : { ...thread.proxy, ...parseAddress(address) };
    const file = new URL('./application-thread.js', import.meta.url);
    return startMortalThread(file, { ...thread, proxy }, APPLICATION_HEAP);
  },
  tell(message) {
    // Each thread gives its warnings anew. Logging them again would show the restart on the round thread.
    if (message.type === 'warning' && said.has(message.sentence)) return;
    if (message.type === 'warning') said.add(message.sentence);
    tell(message);
  },
  noted: (failedRequests) => feed?.noted(failedRequests),
  failed(failure) {
    if (Atomics.load(unreadFailures, 0) >= MAX_UNREAD_FAILURES) return;
    Atomics.add(unreadFailures, 0, 1);
    failures.postMessage(failure);
  },
});

parentPort?.on('message', (message: ToSupervisor) => {
  if (message.type === 'connect') supervisor.connect(message.port, message.runningSince);
  else if (message.type === 'hold') saving = saving.then(() => saveHold(message.state));
  else if (message.type === 'published') opening = openSockets();
  else void stop();
});
