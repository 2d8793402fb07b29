/** What a round carries, as the pace sees it. */
import type { Layout } from '../../protocol/dcnet/layout.js';
import type { RoundBody } from '../../protocol/dcnet/round.js';
import { KIB } from '../../protocol/flows/limits.js';
import { MAX_SLOT_BYTES } from '../../protocol/wire/limits.js';

/** Every member reads a byte of the broadcast, so it counts for this many bytes of answers. */
export const UPSTREAM_FACTOR = 2;
export const MAX_RECORD_BYTES = 256 * KIB;
/** One record or slot above this size is bulk, whatever the budget. */
export const BULK_BYTES = { record: 16 * KIB, slot: 6 * KIB };

export interface Weight {
  /** The round's bytes, as they count against the window. */
  readonly bytes: number;
  /** It holds bulk, or uses up much of its budget. */
  readonly full: boolean;
  /** It holds bulk, or one pseudonym has most of it. */
  readonly dominated: boolean;
  /** One pseudonym has about as much as a round can give. */
  readonly brimming: boolean;
}

export function weigh(
  round: { records: RoundBody['records']; signedBytes: number; layout: Layout },
  members: number,
  budget: number,
): Weight {
  const onLan = (answerBytes: number): number => (members * answerBytes) / UPSTREAM_FACTOR;
  const bytes = round.signedBytes + onLan(round.layout.answerBytes);
  const record = Math.max(0, ...round.records.map(({ sealed }) => sealed.length));
  const slot = Math.max(0, ...round.layout.slots.map(({ start, end }) => end - start));
  const large = record > BULK_BYTES.record || slot > BULK_BYTES.slot;
  return {
    bytes,
    full: large || 2 * bytes > budget,
    dominated: large || 2 * Math.max(record, onLan(slot)) > bytes,
    brimming: slot === MAX_SLOT_BYTES || 2 * record > MAX_RECORD_BYTES,
  };
}
