/**
 * The gate between rounds and flows, on the round thread. Nothing reaches a slot or a wake bit except through it, and
 * only while the lineage allows; otherwise the client sends cover. Nothing reaches the application thread except
 * through it, stamped with the time at which it may take effect (R19).
 *
 * A channel that carries no traffic has a gate too, with no lineage, so that it does the same work (R14).
 */
import { eraseSecrets } from '../../protocol/crypto/secrets.js';
import type { RoundBody } from '../../protocol/dcnet/round.js';
import { SLOT_HEADER_BYTES, writeSlotHeader } from '../../protocol/dcnet/slot.js';
import { TIME_GRAIN_MS } from '../../protocol/dcnet/times.js';
import type { Channel } from '../../protocol/group/group.js';
import type { Alarm, Clock } from '../../protocol/host/host.js';
import type { Pseudonym, Round } from '../../protocol/wire/indices.js';
import { Mailbox, stallMs, weightOf } from '../shared/mailbox.js';
import type { Notification, OwnerKeys, SentSlot, ToApplication } from '../shared/mailbox.js';
import { createSharedMemory, type SharedMemory } from '../shared/memory.js';
import { SlewedClock } from '../shared/slewed-clock.js';
import { VitalSigns } from '../shared/vital-signs.js';
import type { Obstacle } from './lineage-state.js';
import type { Lineage, LineageHost, Membership } from './lineage.js';
import { Outbox } from './outbox.js';
import { ACCUSATION_MS, NOTICES, REACTION_MS } from './timing/constants.js';
import { CutoffClock } from './timing/cutoff-clock.js';
import type { Listed, LocalTimes } from './timing/timekeeper.js';

export interface ApplicationPort extends SharedMemory {
  /** Never waits. May take over the memory of a record or a slot, if that holds nothing else. */
  readonly post: (message: ToApplication) => void;
  /** After a failure: posts go to the thread that has run since this time, or nowhere if none runs yet. */
  readonly reconnect?: (runningSince: number | undefined) => void;
}

/** For a gate that no application stands behind. */
export const portToNowhere = (): ApplicationPort => ({
  ...createSharedMemory(),
  post: (message) => eraseSecrets(message.type === 'epoch' && message.keys),
});

/** Sent slots are posted with the next record, since only an echo in a record needs them. */
export const MAX_UNREPORTED_SLOTS = 64;

export class TrafficGate {
  readonly clock: SlewedClock;
  readonly lineage: Lineage | undefined;
  private readonly cutoffs: CutoffClock;
  private readonly outbox: Outbox;
  private readonly mailbox: Mailbox;
  private readonly vitals: VitalSigns;
  /** Set from the first cut-off after a failure of the application thread until an opening finds a new one. */
  private failedAt: number | undefined;
  /** The latest round, while this client is in an epoch. */
  private times: LocalTimes | undefined;
  /** Whether that round is being worked on. Whatever else happens has no round's due time to go by. */
  private inRound = false;
  private serial = 0;
  private stallMs = stallMs(0);
  private generation: number | undefined;
  /** When the application thread opens for `generation`. */
  private opensAt = -Infinity;
  private lastDue = -Infinity;
  /** The latest round that gave the application thread anything. */
  private lastAddressed = -1;
  private quietUntil = -Infinity;
  private lastCounted = -Infinity;
  /** Echoes in earlier rounds lead to no accusation. */
  private accusesFrom = 0;
  private activity = 0;
  private accusationsTaken = 0;
  private unreported: SentSlot[] = [];
  private renewal: Alarm | undefined;

  constructor(
    private readonly port: ApplicationPort,
    steady: Clock,
    lineageOf?: (host: Pick<LineageHost, 'clock' | 'changed'>) => Lineage,
  ) {
    this.clock = new SlewedClock(steady, port.clockMemory);
    this.cutoffs = new CutoffClock(this.clock.now());
    this.outbox = new Outbox(port.outboxMemory);
    this.mailbox = new Mailbox(port.mailboxMemory);
    this.vitals = new VitalSigns(port.vitalsMemory);
    this.lineage = lineageOf?.({ clock: this.cutoffs, changed: () => this.followLineage() });
  }

  /** Whether this epoch's pseudonym has sent anything of the present flows. */
  get spoken(): boolean {
    return this.outbox.hasSpoken;
  }

  spokenAs(own: number): boolean {
    return this.spoken && own === 0;
  }

  /** Why a request that is made now would not be carried. */
  obstacle(): Obstacle | undefined {
    if (!this.times) this.cutoffs.advance(this.clock.now());
    const obstacle = this.lineage?.obstacle();
    if (obstacle) return obstacle;
    if ((this.failedAt ?? this.vitals.failedAt) !== undefined) return { kind: 'proxy-failed' };
    if (this.renewal && this.lineage?.active) return { kind: 'spent' };
    return this.renewal || this.clock.now() < this.opensAt ? { kind: 'no-epoch' } : undefined;
  }

  /**
   * The first call for each round. From here to `endRound`, it is the round's cut-off for timers and the outbox. An
   * aside leaves the outbox where it is: no answer follows it, so no fixed time would hide that work (R10).
   */
  beginRound(times: LocalTimes, aside = false): void {
    this.times = times;
    this.inRound = true;
    this.cutoffs.advance(times.cutoff);
    this.mailbox.noteCutoff(times.cutoff, this.stallMs);
    if (aside) return;
    this.outbox.moveTo(times.cutoff);
    const { activity } = this.outbox;
    if (activity !== this.activity && this.generation !== undefined) this.lineage?.carried(true);
    this.activity = activity;
    this.noteFailure(times.cutoff);
  }

  beginEpoch(membership: Membership, keys: Omit<OwnerKeys, 'serial'>): void {
    if (this.failedAt !== undefined) this.recover(this.failedAt);
    this.lineage?.opened(membership);
    this.stallMs = stallMs(keys.idlePaceMs);
    if (membership.markedNew) this.quietUntil = -Infinity;
    this.accusesFrom = 0;
    this.turn(keys, membership.markedNew);
  }

  /**
   * The round lists notices of lateness, so some rounds before it could not be decoded. If one of the late rounds
   * gave this client's application thread anything, the relay must not see how soon it reacted: the pseudonym is
   * quiet until even the latest client has had time to react. A `long` lateness touches every client, since it can
   * make a request time out. None of this depends on who was late.
   */
  noticesListed(round: Round, { from, arrival, long }: Listed, channel: Channel): void {
    this.outbox.rewind();
    if (this.lastAddressed < from && !long) return;
    // At a punctual client an accusation may have gone into a round that did not decode, and it is not sent twice.
    this.accusesFrom = round;
    const latest = Math.max(arrival, this.cutoffs.now());
    if (!this.quiet || latest >= this.lastCounted + NOTICES.episodeMs) {
      this.lastCounted = latest;
      this.lineage?.noticed(channel.lateNoticesPerHour);
    }
    this.quietUntil = Math.max(this.quietUntil, arrival + channel.quietMs, this.cutoffs.now());
    this.post({ type: 'quiet', until: this.quietUntil });
  }

  /**
   * Writes a slot's plaintext: an accusation if one is due, and else a packet (the choice of x_i in Protocol 3). With
   * no `own` it does the same work for a slot that is thrown away.
   */
  fill(plaintext: Uint8Array, own: number | undefined): void {
    const speaks = own === 0 && this.maySend;
    const room = plaintext.subarray(SLOT_HEADER_BYTES);
    const accuses = this.accuses() && speaks;
    const packet = this.outbox.fill(room, speaks && !accuses);
    if (accuses) this.accusationsTaken = this.mailbox.accusations;
    const length = accuses ? this.mailbox.copyAccusation(room) : packet;
    if (packet > 0) this.lineage?.carried(false);
    const backlog = this.backlog() * Number(own === 0);
    writeSlotHeader(plaintext, { kind: accuses ? 'accusation' : 'packet', backlog, length });
  }

  wantsSlot(own: number): boolean {
    return own === 0 && (this.backlog() > 0 || this.accuses());
  }

  /**
   * Passes on this client's record, if the round has one. That is work which only an owner does, so it comes after the
   * answer has left, and within a time that `HandOver` makes the same for all (R10).
   */
  deliver(
    round: Round,
    records: RoundBody['records'],
    [pseudonym]: readonly Pseudonym[],
    [sent]: readonly (SentSlot | undefined)[],
  ): void {
    let record: Uint8Array | undefined;
    for (const each of records) if (each.pseudonym === pseudonym) record = each.sealed;
    if (this.generation === undefined || !this.times) return;
    if (sent && this.spoken && this.unreported.push(sent) > MAX_UNREPORTED_SLOTS) this.unreported.shift();
    if (!record) return;
    const { cutoff, due: release } = this.times;
    const times = { cutoff, release, reactAt: release + REACTION_MS, accuseAt: release + ACCUSATION_MS };
    const { unreported, accusationsTaken, outbox } = this;
    this.unreported = [];
    this.post({
      type: 'record',
      round,
      record,
      times,
      sent: unreported,
      progress: outbox.progress,
      accusationsTaken,
    });
  }

  /** The relay's list for cover requests. */
  offer(destinations: RoundBody['destinations']): void {
    this.post({ type: 'destinations', destinations });
  }

  endRound(): void {
    this.inRound = false;
  }

  /** This client is out of the epoch, and the next one will mark it new. */
  disconnected(why: 'link-lost' | 'alone'): void {
    const now = this.clock.now();
    // Whatever was asked for until now counts as traffic, so that an application's retry meets the cool-down.
    if (this.times) this.beginRound({ ...this.times, cutoff: now, due: now });
    this.endRound();
    this.times = undefined;
    this.lineage?.disconnected(why);
    if (why === 'link-lost') this.turn(undefined, false);
  }

  /**
   * The user's command. Flows are reset at once. The lineage ends with the first round whose cut-off comes after
   * now: a round with an earlier one may still be on its way, and must be filled as if it had been punctual. That
   * holds in every state, since such a round may be the one that ends the lineage or starts its cool-down.
   */
  renew(): void {
    const { lineage, cutoffs } = this;
    this.port.post({ type: 'reset' });
    if (!this.times) return lineage?.renew();
    this.renewal?.cancel();
    this.renewal = cutoffs.after(this.clock.now() - cutoffs.now(), () => {
      this.renewal = undefined;
      lineage?.renew();
    });
  }

  private get quiet(): boolean {
    return this.cutoffs.now() < this.quietUntil - TIME_GRAIN_MS;
  }

  private get maySend(): boolean {
    return this.generation !== undefined && !this.quiet;
  }

  /**
   * The relay may be able to make the application thread fail, and only at the owner of a pseudonym. So a round does
   * no more about it than to fall back on cover (R9). All else waits for `recover`.
   */
  private noteFailure(cutoff: number): void {
    const { failedAt } = this.vitals;
    if (failedAt === undefined || failedAt >= cutoff - TIME_GRAIN_MS) return;
    this.failedAt ??= failedAt;
    this.generation = undefined;
  }

  /**
   * Runs at an opening, for which every client sets aside the same time (R10). The generation ends before the new
   * thread hears anything, so that thread writes to the outbox only when none of the old bytes can be sent.
   */
  private recover(failedAt: number): void {
    this.lineage?.proxyFailed(failedAt);
    const since = this.vitals.acknowledge();
    const running = since !== undefined && since < this.cutoffs.now() - TIME_GRAIN_MS;
    this.mailbox.releaseAll();
    this.port.reconnect?.(running ? since : undefined);
    if (running) this.failedAt = undefined;
  }

  private turn(keys: Omit<OwnerKeys, 'serial'> | undefined, markedNew: boolean): void {
    this.unreported = [];
    this.serial++;
    this.outbox.beginEpoch(this.generation ?? 0);
    this.post({ type: 'epoch', keys: keys && { ...keys, serial: this.serial }, markedNew });
  }

  /** Opens or shuts the gate, on both threads, whenever the lineage changes its mind about carrying traffic. */
  private followLineage(): void {
    const { lineage } = this;
    const generation =
      lineage && !lineage.obstacle() && this.failedAt === undefined ? lineage.generation : undefined;
    if (generation === this.generation) return;
    this.generation = generation;
    this.outbox.beginEpoch(generation ?? 0);
    this.post({ type: 'gate', generation });
    this.opensAt = this.lastDue;
  }

  private post(notification: Notification): void {
    if (this.failedAt !== undefined) return eraseSecrets(notification.type === 'epoch' && notification.keys);
    const times = this.inRound ? this.times : undefined;
    // A message releases all before it, so one that no round caused must not be due sooner than they are.
    const due = times ? times.due : Math.max(this.clock.now(), this.lastDue);
    if (times && notification.type !== 'quiet') this.lastAddressed = times.round;
    this.lastDue = due;
    this.opensAt = Math.min(this.opensAt, due);
    if (this.mailbox.reserve(weightOf(notification))) this.port.post({ ...notification, due });
  }

  /**
   * Only a pseudonym that has spoken accuses. If an idle one did, a false echo would tell it from the pseudonym of
   * a client that holds its traffic, and the relay can know which client that is (R9).
   */
  private accuses(): boolean {
    const { mailbox } = this;
    const waiting = mailbox.accusations !== this.accusationsTaken;
    const due = waiting && mailbox.accusationDue(this.serial, this.accusesFrom, this.cutoffs.now());
    return due && this.spoken && this.maySend;
  }

  private backlog(): number {
    const { backlog } = this.outbox;
    if (backlog === 0 || !this.maySend) return 0;
    this.lineage?.carried(false);
    return backlog;
  }
}
