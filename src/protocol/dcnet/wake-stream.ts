/** Keystream for the wake field. A round needs only a few bytes of it, so it is made for many rounds at a time. */
import { erase, xorRange } from '../wire/bytes.js';
import { WAKE, xorStreams } from './pads.js';

/** A multiple of the cipher's block size. */
const ROUNDS_AHEAD = 64;

/** The XOR of some keys' wake streams, which have `unit` bytes for each round. */
export class WakeStream {
  private readonly bytes: Uint8Array;
  private firstRound = -1;

  constructor(
    private readonly keys: () => readonly Uint8Array[],
    private readonly unit: number,
  ) {
    this.bytes = new Uint8Array(ROUNDS_AHEAD * unit);
  }

  firstByte(epochRound: number): number {
    const start = this.reach(epochRound);
    return this.bytes[start] ?? 0;
  }

  xorOnto(answer: Uint8Array, epochRound: number): void {
    const start = this.reach(epochRound);
    xorRange(answer, 0, this.bytes, start, this.unit);
  }

  close(): void {
    erase(this.bytes);
  }

  private reach(epochRound: number): number {
    const within = epochRound % ROUNDS_AHEAD;
    if (epochRound - within !== this.firstRound) {
      this.firstRound = epochRound - within;
      this.bytes.fill(0);
      xorStreams(this.keys(), WAKE, this.firstRound * this.unit, this.bytes);
    }
    return within * this.unit;
  }
}
