/** How much a round weighs against the congestion window, and whether it carries bulk. */
import { MAX_SLOT_BYTES } from '../../protocol/wire/limits.js';
import type { RoundSize } from './controller.js';
import { TUNING } from './tuning.js';

export interface Weight {
  /** The round's bytes, as they count against the window. */
  readonly bytes: number;
  /** It holds a record or slot of bulk size, or uses more than half of its budget. */
  readonly full: boolean;
  /** It holds a record or slot of bulk size, or one that is more than half of its weight. */
  readonly dominated: boolean;
  /** One pseudonym has about as much as a round can give it, and so probably has more to come. */
  readonly saturated: boolean;
}

export function weigh(size: RoundSize, budgetBytes: number): Weight {
  const { answerBytesPerBroadcastByte, bulkRecordBytes, bulkSlotBytes } = TUNING.load;
  const { members, signedBytes, answerBytes, largestRecord, largestSlot } = size;
  const fromEveryMember = (upstream: number): number => (members * upstream) / answerBytesPerBroadcastByte;
  const bytes = signedBytes + fromEveryMember(answerBytes);
  const large = largestRecord > bulkRecordBytes || largestSlot > bulkSlotBytes;
  return {
    bytes,
    full: large || 2 * bytes > budgetBytes,
    dominated: large || 2 * Math.max(largestRecord, fromEveryMember(largestSlot)) > bytes,
    saturated: largestSlot === MAX_SLOT_BYTES || 2 * largestRecord > TUNING.budget.maxRecordBytes,
  };
}
