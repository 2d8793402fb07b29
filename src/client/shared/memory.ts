/** All the memory that a client's two threads share. */
import { createMailboxMemory } from './mailbox.js';
import { createOutboxMemory } from './outbox-memory.js';
import { createClockMemory } from './slewed-clock.js';

export interface SharedMemory {
  readonly outboxMemory: SharedArrayBuffer;
  readonly mailboxMemory: SharedArrayBuffer;
  readonly clockMemory: SharedArrayBuffer;
}

export const createSharedMemory = (): SharedMemory => ({
  outboxMemory: createOutboxMemory(),
  mailboxMemory: createMailboxMemory(),
  clockMemory: createClockMemory(),
});
