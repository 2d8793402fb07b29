/**
 * Only an owner posts a record to the application thread, which takes time. A relay that sent another message right
 * behind the round would see from the reply who was still busy. So after a round with records, every client reads
 * nothing for as long as the busiest owner could need (R10). That costs nothing unless messages come back to back.
 */
import type { RoundBody } from '../../../protocol/dcnet/round.js';
import { copy } from '../../../protocol/wire/bytes.js';
import { MAX_UNREPORTED_SLOTS } from '../persona-gate.js';
import { BULK, type RoundHost, type Allowances } from './allowances.js';

const SMALL_RECORD_BYTES = 16 * 1024;
const STRICT_MS = 10 * 60_000;

/** The time in which the round thread reads nothing. All channels share it, as they share the thread. */
export class ReadPause {
  private endsAt: number | undefined;
  private strictUntil = -Infinity;

  constructor(private readonly host: RoundHost) {}

  last(until: number): void {
    this.endsAt = until;
  }

  /** Every input from the relay goes through here, so none is acted on during a pause. */
  after<T>(read: () => T): T {
    this.waitOut();
    const result = read();
    if (this.endsAt !== undefined && this.host.clock.now() < this.strictUntil) this.waitOut();
    return result;
  }

  /**
   * For a while, each pause is waited out at once. Sockets that open and close reply to the relay without passing
   * through `after`, and a relay can make a client dial again and again.
   */
  beStrict(): void {
    this.strictUntil = this.host.clock.now() + STRICT_MS;
  }

  private waitOut(): void {
    const { endsAt, host } = this;
    this.endsAt = undefined;
    if (endsAt !== undefined && endsAt > host.clock.now()) host.spinUntil(endsAt);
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
   * each large record, so that its owner only has to transfer the copy. Up to `pseudonyms` records may be its own.
   */
  around(body: RoundBody, pseudonyms: number, deliver: (records: RoundBody['records']) => void): number {
    if (body.opening) this.slots.clear();
    for (const { pseudonym } of body.grants) {
      this.slots.set(pseudonym, Math.min(MAX_UNREPORTED_SLOTS, (this.slots.get(pseudonym) ?? 0) + 1));
    }
    const unreported: number[] = [];
    let bulky = 0;
    const records = body.records.map(({ pseudonym, sealed }) => {
      unreported.push(this.slots.get(pseudonym) ?? 0);
      this.slots.delete(pseudonym);
      bulky += Number(sealed.length > BULK.recordBytes);
      return { pseudonym, sealed: sealed.length > SMALL_RECORD_BYTES ? copy(sealed) : sealed };
    });
    const busiest = unreported.sort((a, b) => b - a).slice(0, pseudonyms);
    const slots = busiest.reduce((total, count) => total + count, 0);

    const began = this.host.clock.now();
    const posts = busiest.length + Number(body.destinations.length > 0);
    const allowanceMs = this.allowances.handOverMs(posts, slots + body.destinations.length);
    if (posts > 0) this.readPause.last(began + allowanceMs);
    deliver(records);
    if (bulky > 0) this.host.spinUntil(began + BULK.spentMs * Math.min(bulky, pseudonyms));
    return Math.max(0, began + allowanceMs - this.host.clock.now());
  }
}
