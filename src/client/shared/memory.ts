/** All the memory that a client's two threads share. */
import { createMailboxMemory } from './mailbox.js';
import { createOutboxMemory } from './outbox-memory.js';
import { createClockMemory } from './slewed-clock.js';
import { createVitalsMemory } from './vital-signs.js';

export interface SharedMemory {
  readonly outboxMemory: SharedArrayBuffer;
  readonly mailboxMemory: SharedArrayBuffer;
  readonly clockMemory: SharedArrayBuffer;
  readonly vitalsMemory: SharedArrayBuffer;
}

export const createSharedMemory = (): SharedMemory => ({
  outboxMemory: createOutboxMemory(),
  mailboxMemory: createMailboxMemory(),
  clockMemory: createClockMemory(),
  vitalsMemory: createVitalsMemory(),
});
