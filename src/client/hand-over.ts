/**
 * Only an owner hands a record and its sent slots to the application thread. A relay that sent the next round at
 * once would see that in its answer, so everybody leaves the next round alone for as long as the busiest owner
 * could need (R10). That time follows from the rounds, and costs nothing unless they come back to back.
 */
import type { RoundBody } from '../protocol/dcnet/round.js';
import { MAX_UNREPORTED_SLOTS } from './carrier.js';
import type { RoundHost } from './epoch.js';
import { REACTION_ROUNDS } from './tunnel/memory.js';

const ALLOWANCE_MS = { post: 0.2, perSlot: 0.01, perRecordByte: 0.0000005 };

/**
 * In bulk the owner has such work in every round, and a loaded machine serves a thread later for having worked
 * more. So there everybody spends this much at once, and more on the slots that carry the reactions.
 */
const BULK = { recordBytes: 4096, spentMs: 0.12, reactionMs: 0.05 };

export class HandOver {
  /** By pseudonym: its slots since its last record, which its owner may have yet to hand over. */
  private readonly slots = new Map<number, number>();
  private endsAt: number | undefined;
  private sinceBulk = Infinity;

  constructor(private readonly host: RoundHost) {}

  /** The time to add to the next answer's allowance. */
  get reactionMs(): number {
    return this.sinceBulk < REACTION_ROUNDS ? BULK.reactionMs : 0;
  }

  around({ opening, grants, records }: RoundBody, deliver: () => void): void {
    if (opening) this.slots.clear();
    let [slots, bytes] = [0, 0];
    for (const { pseudonym } of grants) {
      const count = Math.min(MAX_UNREPORTED_SLOTS, (this.slots.get(pseudonym) ?? 0) + 1);
      this.slots.set(pseudonym, count);
      slots = Math.max(slots, count);
    }
    for (const { pseudonym, sealed } of records) {
      slots = Math.max(slots, this.slots.get(pseudonym) ?? 0);
      this.slots.delete(pseudonym);
      bytes += sealed.length;
    }
    const { post, perSlot, perRecordByte } = ALLOWANCE_MS;
    const began = this.host.clock.now();
    if (slots + records.length > 0) this.endsAt = began + post + perSlot * slots + perRecordByte * bytes;
    this.sinceBulk = bytes > BULK.recordBytes ? 0 : this.sinceBulk + 1;
    deliver();
    if (this.sinceBulk === 0) this.host.spinUntil(began + BULK.spentMs);
  }

  /** Due before anything more from the relay is read. */
  finish(): void {
    const { endsAt, host } = this;
    this.endsAt = undefined;
    if (endsAt !== undefined && endsAt > host.clock.now()) host.spinUntil(endsAt);
  }
}
