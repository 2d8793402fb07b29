/** All the memory that a client's two threads share. A persona's rings take up none until it has traffic. */
import { createMailboxMemory } from './mailbox.js';
import { createOutboxMemory } from './outbox-memory.js';
import { ALL_PERSONAS, createDirectoryMemory } from './personas.js';
import { createClockMemory } from './slewed-clock.js';
import { createStallMemory } from './stalls.js';
import { createVitalsMemory } from './vital-signs.js';

export interface PersonaMemory {
  readonly outbox: SharedArrayBuffer;
  readonly mailbox: SharedArrayBuffer;
}

export interface SharedMemory {
  readonly personaMemory: readonly PersonaMemory[];
  readonly directoryMemory: SharedArrayBuffer;
  readonly clockMemory: SharedArrayBuffer;
  readonly stallMemory: SharedArrayBuffer;
  readonly vitalsMemory: SharedArrayBuffer;
}

/** Only the first `writable` personas can have traffic. The others all read one outbox, which stays empty. */
export function createSharedMemory(writable = Infinity): SharedMemory {
  let empty: SharedArrayBuffer | undefined;
  return {
    personaMemory: ALL_PERSONAS.map((persona) => ({
      outbox: persona < writable ? createOutboxMemory() : (empty ??= createOutboxMemory()),
      mailbox: createMailboxMemory(),
    })),
    directoryMemory: createDirectoryMemory(),
    clockMemory: createClockMemory(),
    stallMemory: createStallMemory(),
    vitalsMemory: createVitalsMemory(),
  };
}
