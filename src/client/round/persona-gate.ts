/**
 * One persona's part of the traffic gate: its outbox, its lineage, and the pseudonym that it has taken in this epoch.
 * Nothing here is shared with another persona, so no slot of one shows anything of another (R20).
 */
import { SLOT_HEADER_BYTES, writeSlotHeader } from '../../protocol/dcnet/slot.js';
import { TIME_GRAIN_MS } from '../../protocol/dcnet/times.js';
import type { Channel } from '../../protocol/group/group.js';
import type { Clock } from '../../protocol/host/host.js';
import type { Round } from '../../protocol/wire/indices.js';
import { Mailbox, weightOf, type PersonaNotification, type SentSlot } from '../shared/mailbox.js';
import type { PersonaMemory } from '../shared/memory.js';
import type { Obstacle } from './lineage-state.js';
import type { Lineage } from './lineage.js';
import { Outbox } from './outbox.js';
import { ACCUSATION_MS, NOTICES, PSEUDONYM_WAIT_MS, REACTION_MS } from './timing/constants.js';
import type { Listed, LocalTimes } from './timing/timekeeper.js';

/** Sent slots are posted with the next record, since only an echo in a record needs them. */
export const MAX_UNREPORTED_SLOTS = 64;

export interface GateContext {
  /** It stands at the cut-off of the latest round. */
  readonly cutoffs: Clock;
  readonly now: () => number;
  /** The round that is being worked on, if any. */
  readonly round: () => LocalTimes | undefined;
  /** The application thread has failed, and no new one is connected yet. */
  readonly failed: () => boolean;
  /** The census of this epoch is still running. */
  readonly counting: () => boolean;
  readonly post: (notification: PersonaNotification, due: number) => void;
}

export class PersonaGate {
  /** Undefined on a channel that carries no traffic. */
  readonly lineage: Lineage | undefined;
  /** Which of the client's pseudonyms it has taken in this epoch. */
  own: number | undefined;
  private readonly outbox: Outbox;
  private readonly mailbox: Mailbox;
  private generation: number | undefined;
  /** Counts the pseudonyms that it has taken, so that an accusation leaves only under the one that made it. */
  private binding = 0;
  /** Since when it has wanted a pseudonym and found none; and whether it has given up. */
  private waitingSince: number | undefined;
  private starved = false;
  /** When the application thread opens for `generation`. */
  private opensAt = -Infinity;
  private lastDue = -Infinity;
  /** The latest round that gave the application thread anything for this persona. */
  private lastAddressed = -1;
  private quietUntil = -Infinity;
  private lastCounted = -Infinity;
  /** Echoes in earlier rounds lead to no accusation. */
  private accusesFrom = 0;
  private activity = 0;
  private renewals = 0;
  /** The user has asked for a renewal that no cut-off has shown yet. */
  private renewing = false;
  private accusationsTaken = 0;
  private unreported: SentSlot[] = [];

  constructor(
    private readonly context: GateContext,
    memory: PersonaMemory,
    lineageOf: (changed: () => void) => Lineage | undefined,
  ) {
    this.outbox = new Outbox(memory.outbox);
    this.mailbox = new Mailbox(memory.mailbox);
    this.lineage = lineageOf(() => this.followLineage());
  }

  /** Whether its pseudonym has sent anything of the present flows. */
  get spoken(): boolean {
    return this.outbox.hasSpoken;
  }

  /** Whether it has something to send and no pseudonym; and whether that continues flows of an earlier epoch. */
  get needsPseudonym(): 'resuming' | 'new' | undefined {
    if (this.own !== undefined || this.generation === undefined || this.outbox.backlog === 0)
      return undefined;
    return this.outbox.exposed ? 'resuming' : 'new';
  }

  /** Whether the lineage still describes the traffic that the user knows of. */
  get current(): boolean {
    return !this.renewing;
  }

  /** Why a request that is made now would not be carried. */
  obstacle(): Obstacle | undefined {
    const obstacle = this.lineage?.obstacle();
    if (obstacle) return this.renewing && obstacle.kind === 'cooling-down' ? { kind: 'no-epoch' } : obstacle;
    if (this.starved) return { kind: 'no-pseudonym' };
    return this.context.now() < this.opensAt ? { kind: 'no-epoch' } : undefined;
  }

  moveTo(cutoff: number): void {
    const { outbox, lineage } = this;
    outbox.moveTo(cutoff);
    const { activity, renewals } = outbox;
    const renewed = renewals !== this.renewals;
    if (renewed) this.startAfresh(renewals);
    // A backlog begins a lineage, but keeps none alive: the relay can cause one by asking for a rewind.
    const begins = outbox.backlog > 0 && !lineage?.active;
    const inUse = begins || outbox.holding || (activity !== this.activity && !renewed);
    this.activity = activity;
    if (inUse && this.generation !== undefined && outbox.isCurrent) lineage?.used(this.context.counting());
  }

  take(own: number): void {
    this.own = own;
    this.binding++;
    this.waitingSince = undefined;
  }

  /** Every pseudonym is taken. The next epoch brings new ones; if it does not come soon, requests are refused. */
  wait(): void {
    const now = this.context.cutoffs.now();
    this.waitingSince ??= now;
    if (now - this.waitingSince <= PSEUDONYM_WAIT_MS + TIME_GRAIN_MS || !this.lineage) return;
    this.starved = true;
    this.lineage.generation++;
    this.followLineage();
  }

  /** An epoch has opened in which a pseudonym is left over. */
  stopRefusing(): void {
    if (!this.starved) return;
    this.starved = false;
    this.followLineage();
  }

  /** An epoch begins or ends, and the application thread hears of that at `due`. */
  turn(due: number, markedNew: boolean): void {
    this.release();
    this.noteAddressed(due);
    if (markedNew) this.quietUntil = -Infinity;
  }

  /** A listing that reaches back to the present round touches this persona. */
  addressed(): void {
    this.lastAddressed = this.context.round()?.round ?? this.lastAddressed;
  }

  /** The earliest time at which a message that no round caused may be due. It releases all before it. */
  get nextDue(): number {
    return Math.max(this.context.now(), this.lastDue);
  }

  /**
   * The round lists notices of lateness, so some rounds before it could not be decoded. If one of the late rounds
   * gave this persona's applications anything, the relay must not see how soon they reacted: the pseudonym is
   * quiet until even the latest client has had time to react. A `long` lateness touches every persona, since it can
   * make a request time out. None of this depends on who was late.
   */
  noticesListed(round: Round, { from, arrival, long }: Listed, channel: Channel): void {
    this.outbox.rewind();
    if (this.lastAddressed < from && !long) return;
    // At a punctual client an accusation may have gone into a round that did not decode, and it is not sent twice.
    this.accusesFrom = round;
    const latest = Math.max(arrival, this.context.cutoffs.now());
    if (!this.quiet || latest >= this.lastCounted + NOTICES.episodeMs) {
      this.lastCounted = latest;
      this.lineage?.noticed(channel.lateNoticesPerHour);
    }
    this.quietUntil = Math.max(this.quietUntil, arrival + channel.quietMs, this.context.cutoffs.now());
    if (this.lineage?.active) this.post({ type: 'quiet', until: this.quietUntil });
  }

  /**
   * Writes a slot's plaintext: an accusation if one is due, and else a packet (the choice of x_i in Protocol 3). With
   * `mine` false it does the same work for a slot that is thrown away, or that holds cover.
   */
  fill(plaintext: Uint8Array, mine: boolean): void {
    const speaks = mine && this.maySend;
    const room = plaintext.subarray(SLOT_HEADER_BYTES);
    const accuses = this.accuses() && speaks;
    const packet = this.outbox.fill(room, speaks && !accuses);
    if (accuses) this.accusationsTaken = this.mailbox.accusations;
    const length = accuses ? this.mailbox.copyAccusation(room) : packet;
    const backlog = this.outbox.backlog * Number(speaks);
    writeSlotHeader(plaintext, { kind: accuses ? 'accusation' : 'packet', backlog, length });
  }

  wantsSlot(): boolean {
    return (this.outbox.backlog > 0 && this.maySend) || this.accuses();
  }

  /** What this round had for its pseudonym, once the answer has left. */
  deliver(record: Uint8Array | undefined, sent: SentSlot | undefined): void {
    const { own, binding, renewals, unreported, accusationsTaken } = this;
    const round = this.context.round();
    if (own === undefined || !round) return;
    if (sent && this.spoken && unreported.push(sent) > MAX_UNREPORTED_SLOTS) unreported.shift();
    if (!record) return;
    const { cutoff, due: release } = round;
    this.unreported = [];
    this.post({
      type: 'record',
      round: round.round,
      record,
      times: { cutoff, release, reactAt: release + REACTION_MS, accuseAt: release + ACCUSATION_MS },
      owner: { own, binding, renewals },
      sent: unreported,
      progress: this.outbox.progress,
      accusationsTaken,
    });
  }

  post(notification: PersonaNotification): void {
    if (this.context.failed()) return;
    const due = this.context.round()?.due ?? this.nextDue;
    if (notification.type !== 'quiet') this.noteAddressed(due);
    if (this.mailbox.reserve(weightOf(notification))) this.context.post(notification, due);
  }

  /**
   * The user has told the application thread to start afresh. While rounds run, the lineage hears of that only when
   * a cut-off shows it: a round with an earlier one may still be on its way, and must act as if it had been punctual (R19).
   */
  renew(inEpoch: boolean): void {
    if (inEpoch) this.renewing = true;
    else this.lineage?.renew();
  }

  /** The application thread has failed. A round does no more about that than to fall back on cover (R9). */
  suspend(): void {
    this.generation = undefined;
    this.own = undefined;
  }

  /** Runs at an opening, before a new application thread hears anything. */
  recover(failedAt: number): void {
    this.lineage?.proxyFailed(failedAt);
    if (this.renewing) this.lineage?.renew();
    this.renewing = false;
    this.mailbox.releaseAll();
  }

  private get quiet(): boolean {
    return this.context.cutoffs.now() < this.quietUntil - TIME_GRAIN_MS;
  }

  private get maySend(): boolean {
    return this.generation !== undefined && !this.quiet;
  }

  /** Its pseudonym stays used, and sends cover for the rest of the epoch. Whatever comes next takes another. */
  private release(): void {
    this.own = undefined;
    this.unreported = [];
    this.accusesFrom = 0;
    this.accusationsTaken = this.mailbox.accusations;
    this.outbox.beginEpoch(this.generation ?? 0);
  }

  private startAfresh(renewals: number): void {
    this.renewals = renewals;
    this.renewing = false;
    this.waitingSince = undefined;
    this.quietUntil = -Infinity;
    this.lastAddressed = -1;
    this.release();
    this.lineage?.renew();
  }

  /** Opens or shuts the gate, on both threads, whenever the lineage changes its mind about carrying traffic. */
  private followLineage(): void {
    const { lineage } = this;
    const obstacle = lineage?.obstacle();
    const carries = lineage && !obstacle && !this.starved && !this.context.failed();
    const generation = carries ? lineage.generation : undefined;
    if (generation === this.generation) return;
    this.generation = generation;
    this.waitingSince = undefined;
    this.release();
    this.post({ type: 'gate', generation, remembered: lineage?.remembered ?? false });
    this.opensAt = this.lastDue;
  }

  private noteAddressed(due: number): void {
    this.addressed();
    this.lastDue = due;
    this.opensAt = Math.min(this.opensAt, due);
  }

  /**
   * Only a pseudonym that has spoken accuses. If an idle one did, a false echo would tell it from the pseudonym of
   * a client that holds its traffic, and the relay can know which client that is (R9).
   */
  private accuses(): boolean {
    const { mailbox } = this;
    const waiting = mailbox.accusations !== this.accusationsTaken;
    const due = waiting && mailbox.accusationDue(this.binding, this.accusesFrom, this.context.cutoffs.now());
    return due && this.spoken && this.maySend;
  }
}
