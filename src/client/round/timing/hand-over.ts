/**
 * Only an owner hands a record and its sent slots to the application thread. A relay that sent anything more at
 * once would see that in the reply, so everybody reads nothing for as long as the busiest owner could need (R10).
 * That time follows from the rounds, and costs nothing unless they come back to back.
 */
import type { RoundBody } from '../../../protocol/dcnet/round.js';
import { copy } from '../../../protocol/wire/bytes.js';
import { REACTION_ROUNDS } from '../../shared/outbox-memory.js';
import { MAX_UNREPORTED_SLOTS } from '../traffic-gate.js';
import { type RoundHost, BULK, HAND_OVER_MS } from './allowances.js';

const SMALL_RECORD_BYTES = 16 * 1024;

/** The time in which the round thread reads nothing. All channels share it, as they share the thread. */
export class ReadPause {
  private endsAt: number | undefined;

  constructor(private readonly host: RoundHost) {}

  last(until: number): void {
    this.endsAt = until;
  }

  /** Due before anything from the relay is read. */
  finish(): void {
    const { endsAt, host } = this;
    this.endsAt = undefined;
    if (endsAt !== undefined && endsAt > host.clock.now()) host.spinUntil(endsAt);
  }
}

export class HandOver {
  /** By pseudonym: its slots since its last record, which its owner may have yet to hand over. */
  private readonly slots = new Map<number, number>();
  private sinceBulk = Infinity;

  constructor(
    private readonly host: RoundHost,
    private readonly readPause: ReadPause,
  ) {}

  /** The time to add to the next answer's allowance. */
  get reactionMs(): number {
    return this.sinceBulk < REACTION_ROUNDS ? BULK.reactionMs : 0;
  }

  /** Everybody first copies each large record, so that its owner only has to move it. */
  around(body: RoundBody, deliver: (records: RoundBody['records']) => void): void {
    if (body.opening) this.slots.clear();
    let [slots, largest] = [0, 0];
    for (const { pseudonym } of body.grants) {
      const count = Math.min(MAX_UNREPORTED_SLOTS, (this.slots.get(pseudonym) ?? 0) + 1);
      this.slots.set(pseudonym, count);
      slots = Math.max(slots, count);
    }
    const records = body.records.map(({ pseudonym, sealed }) => {
      slots = Math.max(slots, this.slots.get(pseudonym) ?? 0);
      this.slots.delete(pseudonym);
      largest = Math.max(largest, sealed.length);
      return { pseudonym, sealed: sealed.length > SMALL_RECORD_BYTES ? copy(sealed) : sealed };
    });

    const began = this.host.clock.now();
    const items = slots + body.destinations.length;
    if (items + records.length > 0)
      this.readPause.last(began + HAND_OVER_MS.post + HAND_OVER_MS.perItem * items);
    this.sinceBulk = largest > BULK.recordBytes ? 0 : this.sinceBulk + 1;
    deliver(records);
    if (this.sinceBulk === 0) this.host.spinUntil(began + BULK.spentMs);
  }
}
