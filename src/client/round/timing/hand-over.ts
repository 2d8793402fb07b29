/**
 * Only an owner posts a record to the application thread, which takes time. A relay that sent another message right
 * behind the round would see from the reply who was still busy. So after a round with records, every client reads
 * nothing for as long as the busiest owner could need (R10). That costs nothing unless messages come back to back.
 */
import type { RoundBody } from '../../../protocol/dcnet/round.js';
import { copy } from '../../../protocol/wire/bytes.js';
import { MAX_UNREPORTED_SLOTS } from '../traffic-gate.js';
import { BULK, type RoundHost, type Allowances } from './allowances.js';

const SMALL_RECORD_BYTES = 16 * 1024;

/** The time in which the round thread reads nothing. All channels share it, as they share the thread. */
export class ReadPause {
  private endsAt: number | undefined;

  constructor(private readonly host: RoundHost) {}

  last(until: number): void {
    this.endsAt = until;
  }

  /** Every input from the relay goes through here, so none is acted on during a pause. */
  after<T>(read: () => T): T {
    const { endsAt, host } = this;
    this.endsAt = undefined;
    if (endsAt !== undefined && endsAt > host.clock.now()) host.spinUntil(endsAt);
    return read();
  }
}

export class HandOver {
  /** By pseudonym: its slots since its last record. They are posted with the next one. */
  private readonly slots = new Map<number, number>();

  constructor(
    private readonly host: RoundHost,
    private readonly readPause: ReadPause,
    private readonly allowances: Allowances,
  ) {}

  /**
   * Runs `deliver`, and gives what is left of the time that every client sets aside for that. Every client first copies
   * each large record, so that its owner only has to transfer the copy.
   */
  around(body: RoundBody, deliver: (records: RoundBody['records']) => void): number {
    if (body.opening) this.slots.clear();
    for (const { pseudonym } of body.grants) {
      this.slots.set(pseudonym, Math.min(MAX_UNREPORTED_SLOTS, (this.slots.get(pseudonym) ?? 0) + 1));
    }
    let [slots, largest] = [0, 0];
    const records = body.records.map(({ pseudonym, sealed }) => {
      slots = Math.max(slots, this.slots.get(pseudonym) ?? 0);
      this.slots.delete(pseudonym);
      largest = Math.max(largest, sealed.length);
      return { pseudonym, sealed: sealed.length > SMALL_RECORD_BYTES ? copy(sealed) : sealed };
    });

    const began = this.host.clock.now();
    const posts = Number(records.length > 0) + Number(body.destinations.length > 0);
    const allowanceMs = this.allowances.handOverMs(posts, slots + body.destinations.length);
    if (posts > 0) this.readPause.last(began + allowanceMs);
    deliver(records);
    if (largest > BULK.recordBytes) this.host.spinUntil(began + BULK.spentMs);
    return Math.max(0, began + allowanceMs - this.host.clock.now());
  }
}
