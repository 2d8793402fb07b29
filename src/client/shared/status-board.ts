/**
 * The latest status, in shared memory. Every client's round thread writes it once a second, whether or not anybody
 * reads it, and never waits for a reader (R10). A sequence lock tells the reader when it has caught half a write.
 */
import type { ClientStatus } from '../../node/status.js';

const [SEQUENCE, LENGTH, HEAD_BYTES] = [0, 1, 8];
/** Pages that are never written cost no memory. This has room for a verdict on every member of the largest group. */
const TEXT_BYTES = 2 ** 20;

export const createBoardMemory = (): SharedArrayBuffer => new SharedArrayBuffer(HEAD_BYTES + TEXT_BYTES);

export class StatusBoard {
  private readonly head: Int32Array;
  private readonly text: Buffer;
  private latest: ClientStatus | undefined;

  constructor(memory: SharedArrayBuffer) {
    this.head = new Int32Array(memory, 0, 2);
    this.text = Buffer.from(memory, HEAD_BYTES);
  }

  /** Odd during a write, and 0 before the first. */
  get sequence(): number {
    return Atomics.load(this.head, SEQUENCE);
  }

  write(status: ClientStatus): void {
    const json = JSON.stringify(status);
    // Readers then see the board stand still, and say that the client is silent.
    if (this.sequence > 0 && Buffer.byteLength(json) > TEXT_BYTES) return;
    Atomics.add(this.head, SEQUENCE, 1);
    Atomics.store(this.head, LENGTH, this.text.write(json));
    Atomics.add(this.head, SEQUENCE, 1);
  }

  /** Only after the first write. If there is no whole status just now, this gives the one before. */
  read(): ClientStatus {
    for (;;) {
      const before = this.sequence;
      const json = this.text.toString('utf8', 0, Atomics.load(this.head, LENGTH));
      if (before % 2 === 0 && before === this.sequence)
        return (this.latest = JSON.parse(json) as ClientStatus);
      if (this.latest) return this.latest;
    }
  }
}
