/** The application thread: the SOCKS port, flows and the opening of records. It never holds up a round (R10). */
import { parentPort, workerData } from 'node:worker_threads';
import { messageOf } from '../config/errors.js';
import { writeState } from '../config/home/state.js';
import { fromParcel } from '../protocol/crypto/secrets.js';
import { startProxy } from '../socks/server.js';
import { systemClock, systemRandom } from '../system/clock.js';
import { Application } from './app/application.js';
import type { FromThread, ThreadSettings, ToThread } from './shared/thread-messages.js';

const settings = workerData as ThreadSettings;
const tell = (message: FromThread): void => parentPort?.postMessage(message);
const application = new Application({ ...settings, clock: systemClock, random: systemRandom });
const warn = (sentence: string): void => tell({ type: 'warning', sentence });

/** A hold that cannot be saved stays in force in memory. */
function saveHold(holdUntil: number | undefined): void {
  try {
    writeState(settings.dir, { holdUntil });
  } catch (error) {
    warn(`The cool-down could not be saved, and would not outlast a restart: ${messageOf(error)}`);
  }
}

try {
  const proxy = await startProxy({ ...settings.proxy, dialer: application, warn });
  parentPort?.on('message', (message: ToThread) => {
    if (message.type === 'ping') {
      const start = systemClock.now();
      application.ping((ok) =>
        tell({ type: 'pong', id: message.id, took: ok ? systemClock.now() - start : undefined }),
      );
    } else if (message.type === 'hold') {
      saveHold(message.holdUntil);
    } else if (message.type === 'stop') {
      application.stop();
      void proxy.close().then(() => tell({ type: 'stopped' }));
    } else if (message.type === 'secrets') {
      application.handle(fromParcel(message.parcel));
    } else if (message.type !== 'warm-up') {
      application.handle(message);
    }
  });
  tell({ type: 'listening', address: proxy.address });
} catch (error) {
  // An error's own fields, such as its code, do not cross threads.
  tell({ type: 'failed', message: (error as Error).message, fields: { ...(error as object) } });
}
