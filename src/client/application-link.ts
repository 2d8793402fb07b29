/** The round thread's handle on the application thread. */
import { once } from 'node:events';
import type { Home } from '../config/home/home.js';
import { eraseSecrets, toParcel } from '../protocol/crypto/secrets.js';
import { copy } from '../protocol/wire/bytes.js';
import type { Of } from '../protocol/wire/codec.js';
import type { Cell, Round } from '../protocol/wire/indices.js';
import { startThread } from '../system/threads.js';
import { parseAddress } from '../transport/address.js';
import type { ApplicationPort } from './round/traffic-gate.js';
import { type ToApplication } from './shared/mailbox.js';
import { createSharedMemory } from './shared/memory.js';
import type { FromThread, ThreadSettings, ToThread } from './shared/thread-messages.js';

export interface ApplicationLink extends ApplicationPort {
  /** Where the SOCKS port listens. */
  readonly address: string;
  /** Milliseconds, or undefined if no echo came. */
  ping(): Promise<number | undefined>;
  /** Only a client that had traffic cools down, so a round thread that waited for the disk would stand out (R10). */
  saveHold(holdUntil: number | undefined): void;
  close(): Promise<void>;
}

/** Transferring a view would hand over the whole buffer under it, so a view is copied first. */
const alone = (bytes: Uint8Array): Uint8Array =>
  bytes.length === bytes.buffer.byteLength ? bytes : copy(bytes);

function packed(message: Of<ToApplication, 'record'>): [ToThread, moved: ArrayBuffer[]] {
  const record = alone(message.record);
  const sent = message.sent.map(({ firstCell, wire }) => ({ firstCell, wire: alone(wire) }));
  const parts = [...sent.map(({ wire }) => wire), record];
  return [{ ...message, record, sent }, parts.map(({ buffer }) => buffer as ArrayBuffer)];
}

const WARM_UP_POSTS = 100;

/** The first real record would otherwise run this path cold, and outlast the time that all clients leave for it. */
function warmUpPosts(send: (message: ToThread, moved: ArrayBuffer[]) => void): void {
  for (let i = 0; i < WARM_UP_POSTS; i++) {
    const bytes = (): Uint8Array => (i % 2 === 0 ? Buffer.allocUnsafe(256).fill(0) : new Uint8Array(256));
    const time = i + 0.5;
    const sent = [{ firstCell: i as Cell, wire: bytes() }];
    const [message, moved] = packed({
      type: 'record',
      round: i as Round,
      record: bytes(),
      due: time,
      times: { cutoff: time, release: time, reactAt: time, accuseAt: time },
      progress: { taken: i, freed: i, ordersRead: i, granted: i },
      accusationsTaken: 0,
      sent,
    });
    send({ type: 'warm-up', message }, moved);
  }
}

export async function startApplication(
  { dir, config }: Home<'client'>,
  warn: (sentence: string) => void,
): Promise<ApplicationLink> {
  const { socksUser: user, socksPassword: password, coverRequests } = config;
  const credentials = user === undefined || password === undefined ? undefined : { user, password };
  const memory = createSharedMemory();
  const settings: ThreadSettings = {
    ...memory,
    dir,
    coverRequests,
    proxy: { ...parseAddress(config.socks), credentials },
  };
  const worker = startThread(new URL('./application-thread.js', import.meta.url), settings, 8);
  const send = (message: ToThread, moved?: ArrayBuffer[]): void => worker.postMessage(message, moved);

  const [first] = (await once(worker, 'message')) as [Extract<FromThread, { type: 'listening' | 'failed' }>];
  if (first.type === 'failed') {
    await worker.terminate();
    throw Object.assign(new Error(first.message), first.fields);
  }

  warmUpPosts(send);

  const pings = new Map<number, (took: number | undefined) => void>();
  let lastPing = 0;
  const stopped = new Promise<void>((resolve) => {
    worker.on('message', (message: FromThread) => {
      if (message.type === 'warning') warn(message.sentence);
      else if (message.type === 'stopped') resolve();
      else if (message.type === 'pong') {
        pings.get(message.id)?.(message.took);
        pings.delete(message.id);
      }
    });
  });
  return {
    ...memory,
    address: first.address,
    post(message) {
      if (message.type === 'record') send(...packed(message));
      else if (message.type !== 'epoch') send(message);
      else {
        send({ type: 'secrets', parcel: toParcel(message) });
        eraseSecrets(message.keys);
      }
    },
    ping: () =>
      new Promise((resolve) => {
        pings.set(++lastPing, resolve);
        send({ type: 'ping', id: lastPing });
      }),
    saveHold: (holdUntil) => send({ type: 'hold', holdUntil }),
    async close() {
      send({ type: 'stop' });
      await stopped;
      await worker.terminate();
      for (const resolve of pings.values()) resolve(undefined);
    },
  };
}
