/**
 * Only an owner posts a record to the application thread, which takes time. A relay that sent another message right
 * behind the round would see from the reply who was still busy. So after a round with records, every client reads
 * nothing for as long as the busiest owner could need (R10). That costs nothing unless messages come back to back.
 */
import type { RoundBody } from '../../../protocol/dcnet/round.js';
import { MAX_PSEUDONYMS } from '../../../protocol/group/group.js';
import type { Clock } from '../../../protocol/host/host.js';
import { copy } from '../../../protocol/wire/bytes.js';
import { MAX_UNREPORTED_SLOTS } from '../persona-gate.js';
import { BULK, type RoundHost, type Allowances } from './allowances.js';

const SMALL_RECORD_BYTES = 16 * 1024;
const STRICT_MS = 10 * 60_000;

/** The time in which the round thread reads nothing. All channels share it, as they share the thread. */
export class ReadPause {
  private endsAt: number | undefined;
  private strictUntil = -Infinity;

  /**
   * For alarms that lead to a message. One that was set or fired just as a hand-over ended would carry that moment
   * to the relay, however much later the message left. So both wait out the pause.
   */
  readonly clock: Clock = {
    now: () => this.host.clock.now(),
    after: (milliseconds, action) =>
      this.after(() => this.host.clock.after(milliseconds, () => this.after(action))),
  };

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

type SealedRecord = RoundBody['records'][number];

const withOwnMemory = ({ pseudonym, sealed }: SealedRecord): SealedRecord => ({
  pseudonym,
  sealed: sealed.length > SMALL_RECORD_BYTES ? copy(sealed) : sealed,
});

/** May reorder `values`. */
function sumOfLargest(values: number[], count: number): number {
  if (values.length > count) values.sort((a, b) => b - a);
  let sum = 0;
  for (let i = 0; i < count && i < values.length; i++) sum += values[i] ?? 0;
  return sum;
}

export class HandOver {
  /** By pseudonym: its slots since its last record. They are posted with the next one. */
  private readonly slots = new Uint8Array(MAX_PSEUDONYMS);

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
    const { slots } = this;
    if (body.opening) slots.fill(0);
    for (const { pseudonym } of body.grants)
      slots[pseudonym] = Math.min(MAX_UNREPORTED_SLOTS, (slots[pseudonym] ?? 0) + 1);
    if (body.records.length === 0 && body.destinations.length === 0) {
      deliver(body.records);
      return 0;
    }

    const unreported: number[] = [];
    let bulky = 0;
    let large = false;
    for (const { pseudonym, sealed } of body.records) {
      unreported.push(slots[pseudonym] ?? 0);
      slots[pseudonym] = 0;
      bulky += Number(sealed.length > BULK.recordBytes);
      large ||= sealed.length > SMALL_RECORD_BYTES;
    }
    const records = large ? body.records.map(withOwnMemory) : body.records;
    const items = sumOfLargest(unreported, pseudonyms) + body.destinations.length;
    const posts = Math.min(unreported.length, pseudonyms) + Number(body.destinations.length > 0);

    const began = this.host.clock.now();
    const allowanceMs = this.allowances.handOverMs(posts, items);
    this.readPause.last(began + allowanceMs);
    deliver(records);
    if (bulky > 0) this.host.spinUntil(began + BULK.spentMs * Math.min(bulky, pseudonyms));
    return Math.max(0, began + allowanceMs - this.host.clock.now());
  }
}
