/** The application thread: the SOCKS port, flows and the opening of records. It never holds up a round (R10). */
import { parentPort, receiveMessageOnPort, workerData, type MessagePort } from 'node:worker_threads';
import { fromParcel } from '../protocol/crypto/secrets.js';
import { startProxy, type Proxy } from '../socks/server.js';
import { systemClock, systemRandom } from '../system/clock.js';
import { Application } from './app/application.js';
import { ProxyPersonas } from './app/proxy-personas.js';
import type { Answer, FromSupervised, ThreadSettings, ToSupervised } from './thread-messages.js';
import type { ToThread } from './thread-messages.js';

const settings = workerData as ThreadSettings;
const tell = (message: FromSupervised): void => parentPort?.postMessage(message);
const application = new Application({ ...settings, clock: systemClock, random: systemRandom });
const personas = new ProxyPersonas(application, settings.directoryMemory);
const warn = (sentence: string): void => tell({ type: 'warning', sentence });
/** To the round thread. Until it has connected there is no generation, so requests are refused. */
let rounds: MessagePort | undefined;

const answer = (id: number, value: Answer['value']): void =>
  rounds?.postMessage({ id, value } satisfies Answer);

function handle(message: ToThread): void {
  if (message.type === 'ping') {
    const start = systemClock.now();
    application.ping((ok) => answer(message.id, ok ? systemClock.now() - start : undefined));
  } else if (message.type === 'open-command') {
    answer(message.id, personas.openCommand(message.name, message.key));
  } else if (message.type === 'close-command') {
    personas.closeCommand(message.key);
  } else if (message.type === 'secrets') {
    personas.started = true;
    application.handle(fromParcel(message.parcel));
  } else if (message.type !== 'warm-up') {
    application.handle(message);
  }
}

/** Unread messages are taken in first, so that the keys among them are erased too. */
function stop(): void {
  for (let next; rounds && (next = receiveMessageOnPort(rounds));) handle(next.message as ToThread);
  application.stop();
  rounds?.close();
}

function serve(proxy: Proxy): void {
  // Node closes a dead thread's sockets cleanly, and an application could take a cut-off stream for a whole one.
  process.once('uncaughtExceptionMonitor', () => {
    proxy.abandon();
    try {
      stop();
    } catch {
      // The first error may have left anything broken. It is the one to report.
    }
  });
  parentPort?.on('message', (message: ToSupervised) => {
    if (message.type === 'heartbeat') tell({ ...message, failedRequests: application.failures.list() });
    else if (message.type === 'close-command') handle(message);
    else if (message.type === 'open-command')
      tell({
        type: 'answer',
        id: message.id,
        value: rounds && personas.openCommand(message.name, message.key),
      });
    else if (message.type === 'connect') {
      personas.closeOrphans();
      rounds = message.port.on('message', handle);
    } else {
      stop();
      void proxy.close().then(() => tell({ type: 'stopped' }));
    }
  });
  tell({ type: 'listening', address: proxy.address });
}

try {
  serve(
    await startProxy({
      ...settings.proxy,
      dialer: application,
      clock: application.clock,
      personaFor: (caller) =>
        caller.type === 'named' ? personas.named(caller.name) : personas.command(caller.key),
      warn,
    }),
  );
} catch (error) {
  // An error's own fields, such as its code, do not cross threads.
  tell({ type: 'failed', message: (error as Error).message, fields: { ...(error as object) } });
}
