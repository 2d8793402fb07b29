/** One round's answers and pads, kept whole so that blame can point at any bit of them. */
import type { Layout } from '../../protocol/dcnet/layout.js';
import type { Round } from '../../protocol/wire/indices.js';
import type { Chunk } from '../pads/pad-store.js';

export interface Tally {
  readonly round: Round;
  readonly history: Uint8Array;
  readonly layout: Layout;
  /** The XOR of the guards' pads and of the answers so far. */
  readonly sum: Uint8Array;
  /** By seat. */
  readonly answers: Uint8Array[];
  /** By stream: the guards' pads that went into `sum`, with the signed batches that they came in. */
  readonly chunks: Map<number, Chunk[]>;
}
