/** What the real application thread is started with, and the messages that its start, stop and pings add. */
import type { Parcel } from '../../protocol/crypto/secrets.js';
import type { OwnerKeys, ToApplication } from './mailbox.js';

export interface ThreadSettings {
  readonly outboxMemory: SharedArrayBuffer;
  readonly mailboxMemory: SharedArrayBuffer;
  readonly dir: string;
  readonly coverRequests: boolean;
  readonly proxy: { host: string; port: number; credentials?: { user: string; password: string } };
}

export type ToThread =
  | Exclude<ToApplication, { type: 'epoch' }>
  | { readonly type: 'epoch'; readonly keys: Parcel<OwnerKeys | undefined> }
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
