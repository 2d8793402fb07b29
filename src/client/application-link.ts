/** The round thread's handle on the application thread. */
import { once } from 'node:events';
import type { ClientConfig } from '../config/home.js';
import { eraseSecrets } from '../protocol/secrets.js';
import { parseAddress } from '../transport/address.js';
import { startThread } from '../transport/threads.js';
import type { ApplicationPort } from './carrier.js';
import { createMailboxMemory, type ToApplication } from './mailbox.js';
import { createOutboxMemory } from './tunnel/outbox.js';

export interface ThreadSettings extends Omit<ApplicationPort, 'post'> {
  readonly coverRequests: boolean;
  readonly proxy: { host: string; port: number; credentials?: { user: string; password: string } };
}

export type ToThread =
  ToApplication | { readonly type: 'ping'; readonly id: number } | { readonly type: 'stop' };

export type FromThread =
  | { readonly type: 'listening'; readonly address: string }
  | { readonly type: 'failed'; readonly message: string; readonly fields: object }
  | { readonly type: 'warning'; readonly sentence: string }
  | { readonly type: 'pong'; readonly id: number; readonly took: number | undefined }
  | { readonly type: 'stopped' };

export interface ApplicationLink extends ApplicationPort {
  /** Where the SOCKS port listens. */
  readonly address: string;
  /** Milliseconds, or undefined if no echo came. */
  ping(): Promise<number | undefined>;
  close(): Promise<void>;
}

/** The carrier gives each record and slot memory of its own, so that it moves without a copy. */
function movable(message: ToApplication): ArrayBuffer[] {
  if (message.type !== 'round') return [];
  const parts = [...message.sent.map(({ wire }) => wire), ...(message.record ? [message.record] : [])];
  return parts.map(({ buffer }) => buffer as ArrayBuffer);
}

export async function startApplication(
  config: ClientConfig,
  warn: (sentence: string) => void,
): Promise<ApplicationLink> {
  const { socksUser: user, socksPassword: password, coverRequests } = config;
  const credentials = user === undefined || password === undefined ? undefined : { user, password };
  const memory = { outboxMemory: createOutboxMemory(), mailboxMemory: createMailboxMemory() };
  const settings: ThreadSettings = {
    ...memory,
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
      send(message, movable(message));
      if (message.type === 'epoch') eraseSecrets(message.keys);
    },
    ping: () =>
      new Promise((resolve) => {
        pings.set(++lastPing, resolve);
        send({ type: 'ping', id: lastPing });
      }),
    async close() {
      send({ type: 'stop' });
      await stopped;
      await worker.terminate();
      for (const resolve of pings.values()) resolve(undefined);
    },
  };
}
