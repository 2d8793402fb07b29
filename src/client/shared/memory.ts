/** All the memory that a client's two threads share. A persona's rings take up none until it has traffic. */
import { createMailboxMemory } from './mailbox.js';
import { createOutboxes, type OutboxRegion } from './outbox-memory.js';
import { createDirectoryMemory, MAX_PERSONAS } from './personas.js';
import { createClockMemory } from './slewed-clock.js';
import { createStallMemory } from './stalls.js';
import { createVitalsMemory } from './vital-signs.js';

export interface PersonaMemory {
  readonly outbox: OutboxRegion;
  readonly mailbox: SharedArrayBuffer;
}

export interface SharedMemory {
  readonly personaMemory: readonly PersonaMemory[];
  readonly directoryMemory: SharedArrayBuffer;
  readonly clockMemory: SharedArrayBuffer;
  readonly stallMemory: SharedArrayBuffer;
  readonly vitalsMemory: SharedArrayBuffer;
}

export function createSharedMemory(): SharedMemory {
  return {
    personaMemory: createOutboxes(MAX_PERSONAS).map((outbox) => ({ outbox, mailbox: createMailboxMemory() })),
    directoryMemory: createDirectoryMemory(),
    clockMemory: createClockMemory(),
    stallMemory: createStallMemory(),
    vitalsMemory: createVitalsMemory(),
  };
}
