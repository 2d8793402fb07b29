/**
 * What the real threads are started with, and the messages that starts, stops and pings add. The round thread starts
 * the supervisor, which starts each application thread. Those two then talk over a port of their own.
 */
import type { MessagePort } from 'node:worker_threads';
import type { NodeState } from '../config/home/state.js';
import type { Parcel } from '../protocol/crypto/secrets.js';
import type { NotedFailure } from './app/failed-requests.js';
import type { ToApplication } from './shared/mailbox.js';
import type { SharedMemory } from './shared/memory.js';

export interface ThreadSettings extends SharedMemory {
  readonly coverRequests: boolean;
  readonly proxy: { host: string; port: number; credentials?: { user: string; password: string } };
}

export interface SupervisorSettings {
  readonly dir: string;
  readonly thread: ThreadSettings;
  /** Of the `StatusBoard`. */
  readonly boardMemory: SharedArrayBuffer;
  readonly ordersMemory: SharedArrayBuffer;
  /** Takes a `Failure` for each one. Nothing listens at the other end: the round thread looks when it is safe to. */
  readonly failures: MessagePort;
  /** How many of those are unread. */
  readonly unreadFailures: Int32Array;
}

export interface Failure {
  readonly kind: 'error' | 'memory' | 'hang';
  /** For a bug report. It holds no error's message, since that could quote a destination (R18). */
  readonly detail: string;
}

/** From the round thread to the application thread. */
export type ToThread =
  | Exclude<ToApplication, { type: 'epoch' }>
  | { readonly type: 'secrets'; readonly parcel: Parcel<ToApplication> }
  | { readonly type: 'ping'; readonly id: number }
  | { readonly type: 'open-command'; readonly id: number; readonly name: string; readonly key: string }
  | { readonly type: 'close-command'; readonly key: string }
  | { readonly type: 'warm-up'; readonly message: ToThread };

/** How long a ping took, or whether a command's persona was opened. */
export interface Answer {
  readonly id: number;
  readonly value: number | boolean | undefined;
}

export type ToSupervisor =
  /** The `StatusBoard` has its first status. */
  | { readonly type: 'published' }
  /** The port is for the thread that has run since that time, and for no later one. */
  | { readonly type: 'connect'; readonly port: MessagePort; readonly runningSince: number | undefined }
  | { readonly type: 'hold'; readonly state: NodeState }
  | { readonly type: 'stop' };

export type FromSupervisor =
  | { readonly type: 'listening'; readonly address: string }
  | { readonly type: 'failed'; readonly message: string; readonly fields: object }
  | { readonly type: 'warning'; readonly sentence: string }
  | { readonly type: 'stopped' };

/** From the supervisor to the application thread, and back. */
export type ToSupervised =
  | Exclude<ToSupervisor, { type: 'hold' | 'published' }>
  | Extract<ToThread, { type: 'open-command' | 'close-command' }>
  | { readonly type: 'heartbeat' };
export type FromSupervised =
  | FromSupervisor
  | ({ readonly type: 'answer' } & Answer)
  | { readonly type: 'heartbeat'; readonly failedRequests: readonly NotedFailure[] };
