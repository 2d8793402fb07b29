/**
 * The gate between rounds and flows, on the round thread. Nothing reaches a slot or a wake bit except through
 * it, and only while the lineage allows; otherwise the client sends cover. A channel that carries no traffic
 * has a gate too, with no lineage, so that it does the same work (R14).
 */
import { eraseSecrets } from '../../protocol/crypto/secrets.js';
import type { RoundBody } from '../../protocol/dcnet/round.js';
import { SLOT_HEADER_BYTES, writeSlotHeader } from '../../protocol/dcnet/slot.js';
import type { Pseudonym, Round } from '../../protocol/wire/indices.js';
import {
  createMailboxMemory,
  Mailbox,
  weightOf,
  type OwnerKeys,
  type SentSlot,
  type ToApplication,
} from '../shared/mailbox.js';
import type { Lineage } from './lineage.js';
import { createOutboxMemory, Outbox } from './outbox.js';

type Records = RoundBody['records'];

export interface ApplicationPort {
  readonly outboxMemory: SharedArrayBuffer;
  readonly mailboxMemory: SharedArrayBuffer;
  /** Never waits. May take over the memory of a round's record or slot, if that holds nothing else. */
  post(message: ToApplication): void;
}

/** For a gate that no application stands behind. */
export const portToNowhere = (): ApplicationPort => ({
  outboxMemory: createOutboxMemory(),
  mailboxMemory: createMailboxMemory(),
  post: (message) => eraseSecrets(message.type === 'epoch' && message.keys),
});

/** Empty slots are reported only with the next record, since only an echo needs them. */
export const MAX_UNREPORTED_SLOTS = 64;

export class TrafficGate {
  private readonly outbox: Outbox;
  private readonly mailbox: Mailbox;
  private serial = 0;
  private generation: number | undefined;
  private activity = 0;
  private tookBytes = false;
  private unreported: SentSlot[] = [];

  constructor(
    private readonly port: ApplicationPort,
    private readonly lineage: Lineage | undefined,
  ) {
    this.outbox = new Outbox(port.outboxMemory);
    this.mailbox = new Mailbox(port.mailboxMemory);
  }

  /** Lets the lineage see a request that no round has carried yet. Due before anything ends an epoch. */
  noticeRequests(): void {
    const activity = this.outbox.activity();
    if (activity !== this.activity && this.generation !== undefined) this.lineage?.carried(true);
    this.activity = activity;
  }

  /** After the lineage has judged the opening. Without keys, the old ones are only forgotten. */
  beginEpoch(keys: Omit<OwnerKeys, 'serial'> | undefined): void {
    this.unreported = [];
    this.serial++;
    this.outbox.beginEpoch(this.generation ?? 0);
    this.port.post({ type: 'epoch', keys: keys && { ...keys, serial: this.serial } });
  }

  /** Whether this epoch's pseudonym has sent anything of the present flows. */
  get spoken(): boolean {
    return this.outbox.hasSpoken;
  }

  /** Follows the lineage. */
  update(): void {
    const { lineage } = this;
    const generation = lineage && !lineage.obstacle() ? lineage.generation : undefined;
    if (generation === this.generation) return;
    this.generation = generation;
    this.outbox.beginEpoch(generation ?? 0);
    this.port.post({ type: 'gate', generation });
  }

  /** Writes a slot's plaintext. With `mine` false it does the same work for a slot that is thrown away. */
  fill(plaintext: Uint8Array, round: Round, mine: boolean): void {
    const speaks = mine && this.generation !== undefined;
    const room = plaintext.subarray(SLOT_HEADER_BYTES);
    const accuses = this.accuses(round) && speaks;
    const packet = this.outbox.fill(room, round, speaks && !accuses);
    const length = accuses ? this.mailbox.takeAccusation(room) : packet;
    if (packet > 0) this.lineage?.carried(false);
    this.tookBytes ||= packet > 0;
    writeSlotHeader(plaintext, {
      kind: accuses ? 'accusation' : 'packet',
      backlog: this.backlog(round),
      length,
    });
  }

  wantsSlot(round: Round): boolean {
    return this.backlog(round) > 0 || this.accuses(round);
  }

  /** Once the answer has left. */
  answered(round: Round, records: Records, pseudonym: Pseudonym, sent: SentSlot | undefined): void {
    this.mailbox.countRound();
    this.deliver(round, records, pseudonym, sent);
  }

  /** Only one post tells an owner apart, and `HandOver` hides its time (R10). */
  deliver(round: Round, records: Records, pseudonym: Pseudonym, sent: SentSlot | undefined): void {
    this.noticeRequests();
    let own: Uint8Array | undefined;
    for (const record of records) if (record.pseudonym === pseudonym) own = record.sealed;
    if (this.generation === undefined) return;
    if (sent && this.spoken && this.unreported.push(sent) > MAX_UNREPORTED_SLOTS) this.unreported.shift();
    if (!own && !this.tookBytes) return;
    const message = { type: 'round', round, record: own, sent: this.unreported } as const;
    this.unreported = [];
    this.tookBytes = false;
    if (this.mailbox.reserve(weightOf(message))) this.port.post(message);
  }

  /** The relay's list for cover requests. */
  offer(destinations: RoundBody['destinations']): void {
    const message = { type: 'destinations', destinations } as const;
    if (this.mailbox.reserve(weightOf(message))) this.port.post(message);
  }

  /**
   * Only a pseudonym that has spoken accuses. If an idle one did, a false echo would tell it from the pseudonym of
   * a client that holds its traffic, and the relay can know which client that is (R9).
   */
  private accuses(round: Round): boolean {
    return this.mailbox.accusationDue(this.serial, round) && this.spoken;
  }

  private backlog(round: Round): number {
    const backlog = this.outbox.backlog(round);
    if (backlog === 0 || this.generation === undefined) return 0;
    this.lineage?.carried(false);
    return backlog;
  }
}
