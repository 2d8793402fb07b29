/** What the real application thread is started with, and the messages that its start, stop and pings add. */
import type { Parcel } from '../../protocol/crypto/secrets.js';
import type { ToApplication } from './mailbox.js';
import type { SharedMemory } from './memory.js';

export interface ThreadSettings extends SharedMemory {
  readonly dir: string;
  readonly coverRequests: boolean;
  readonly proxy: { host: string; port: number; credentials?: { user: string; password: string } };
}

export type ToThread =
  | Exclude<ToApplication, { type: 'epoch' }>
  | { readonly type: 'secrets'; readonly parcel: Parcel<ToApplication> }
  | { readonly type: 'ping'; readonly id: number }
  | { readonly type: 'hold'; readonly holdUntil: number | undefined }
  | { readonly type: 'warm-up'; readonly message: ToThread }
  | { readonly type: 'stop' };

export type FromThread =
  | { readonly type: 'listening'; readonly address: string }
  | { readonly type: 'failed'; readonly message: string; readonly fields: object }
  | { readonly type: 'warning'; readonly sentence: string }
  | { readonly type: 'pong'; readonly id: number; readonly took: number | undefined }
  | { readonly type: 'stopped' };
