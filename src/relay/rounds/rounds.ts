/**
 * A channel's loop of rounds: the relay's side of Anonymize (Protocols 2, 3 and 5). The congestion controller
 * says when a round leaves and how large it may be, the epoch fills it, the history signs it, and it stays in
 * flight, and can be repaired, until the members have answered. Then its epoch decodes it.
 */
import type { Layout } from '../../protocol/dcnet/layout.js';
import type { Opening, RoundBody } from '../../protocol/dcnet/round.js';
import type { Lateness, RoundTimes } from '../../protocol/dcnet/times.js';
import type { Alarm } from '../../protocol/host/host.js';
import type { Host } from '../../protocol/host/peer.js';
import { WAIT_MS } from '../../protocol/session/timing.js';
import type { Scope } from '../../protocol/setup/scope.js';
import type { Of } from '../../protocol/wire/codec.js';
import type { Round } from '../../protocol/wire/indices.js';
import type { FromClient } from '../../protocol/wire/messages.js';
import type { Budget, CongestionController, Departure, RoundSize } from '../congestion/controller.js';
import { Router, type DeliveryReport } from '../delivery/router.js';
import type { ChannelClient } from '../members/links.js';
import type { Releases } from '../release/releases.js';
import { Dispatch, traitsOf, type Medium } from './downstream.js';
import type { RelayEpoch } from './epoch.js';
import { SignedHistory } from './history.js';
import { RoundsInFlight } from './in-flight.js';
import { Repairs } from './repair.js';

/** How often the oldest round in flight is checked against the answer timeout. */
const TIMEOUT_CHECK_MS = 100;

export interface RoundsContext {
  readonly host: Host;
  readonly scope: Scope;
  readonly medium: Medium;
  readonly congestion: CongestionController<ChannelClient>;
  readonly releases: Releases<ChannelClient>;
  readonly destinations: () => RoundBody['destinations'];
  /** Rounds may have settled. A leaving member or an opening may have been waiting for that. */
  settled(): void;
}

type Plan =
  { kind: 'aside' } | { kind: 'round'; budget: Budget; opening: Opening | undefined; resuming: boolean };

const sizeOf = (body: RoundBody, signed: Uint8Array, layout: Layout, members: number): RoundSize => ({
  members,
  signedBytes: signed.length,
  answerBytes: layout.answerBytes,
  largestRecord: Math.max(0, ...body.records.map(({ sealed }) => sealed.length)),
  largestSlot: Math.max(0, ...layout.slots.map(({ start, end }) => end - start)),
});

export class Rounds {
  private readonly history: SignedHistory;
  private readonly inFlight = new RoundsInFlight();
  private readonly repairs: Repairs;
  private readonly router: Router;
  private readonly congestion: CongestionController<ChannelClient>;
  private epoch: RelayEpoch | undefined;
  private members: ChannelClient[] = [];
  private due: { at: number; alarm: Alarm } | undefined;
  private timeoutCheck: Alarm | undefined;

  constructor(private readonly context: RoundsContext) {
    const { host, scope, medium, congestion } = context;
    this.history = new SignedHistory(scope, medium.run, host);
    this.repairs = new Repairs(host.clock);
    this.router = new Router(host.clock, medium);
    this.congestion = congestion;
  }

  get next(): Round {
    return this.history.next;
  }

  /** Whether an epoch has admitted this client to the history, and it has not left since. */
  follows(client: ChannelClient): boolean {
    return this.inFlight.has(client);
  }

  /** Whether the next opening would mark this client as continuing. */
  continues(client: ChannelClient): boolean {
    return this.inFlight.continues(client);
  }

  awaitsAnswerFrom(client: ChannelClient): boolean {
    return this.inFlight.awaits(client);
  }

  /** Whether one more round, an opening, would stay within the number of rounds that clients accept ahead. */
  get mayOpen(): boolean {
    return this.congestion.mayOpenEpoch(this.unconfirmed);
  }

  /**
   * Sends an epoch's opening, which marks each seat as continuing, new or absent (R13). It is the next round
   * of the same history, so the old epoch's rounds that are in flight are still answered and decoded.
   */
  open(epoch: RelayEpoch, terms: Pick<Opening, 'group' | 'restart'>, resuming: boolean): void {
    const { inFlight, next: round } = this;
    const { run, channel } = this.context.medium;
    const marks = epoch.schedule.seats.map((client) =>
      epoch.seats.has(client) ? (inFlight.continues(client) ? 'continuing' : 'new') : 'absent',
    );
    this.epoch = epoch;
    this.members = [...epoch.seats.keys()];
    this.history.seat(this.members);
    this.router.seat(this.members);
    for (const member of this.members.filter((each) => !this.follows(each))) {
      inFlight.admit(member, round);
      member.link.peer.send({ type: 'admit', channel, run, round, key: this.history.keyOf(member) });
    }
    inFlight.markAll('continuing');
    this.send(epoch, { schedule: epoch.schedule.id, epoch: epoch.number, ...terms, marks }, resuming);
  }

  /**
   * Members are about to be told that the channel waits. That silences their epoch, so they may answer the
   * rounds sent so far with nothing. One that is told it is `alone` stops continuing too, so the next opening
   * must mark it new.
   */
  excuse(alone: boolean): void {
    this.inFlight.excuseBefore(this.next);
    if (alone) this.inFlight.markAll('new');
  }

  /** This is the one place where an answer's round trip is measured. */
  onAnswer(client: ChannelClient, { round, lag, asideLag, bytes }: Of<FromClient, 'answer'>): void {
    const { host, medium, releases } = this.context;
    const now = host.clock.now();
    const flight = this.inFlight.answer(client, round, bytes, now);
    const { sentAt, awaited } = flight;
    medium.totals.answerBytes += bytes.length;
    if (client.link.waits.returnedSince(sentAt)) {
      // A gap is not measured. The window and the releases would take it for the state of the LAN, and stay slow.
      flight.interrupted = true;
      releases.onAnswer(client, round);
      if (awaited.size === 0) this.settle();
      if (client.link.waits.charge(sentAt)) client.link.late('too slow: it falls silent again and again');
      return;
    }
    releases.onAnswer(client, round, lag, asideLag);
    this.router.onAnswer(client, round, sentAt, now);
    const { tooSlow } = this.congestion.onAnswer(client, round, now - sentAt, now);
    if (awaited.size === 0) this.settle();
    if (tooSlow) client.link.late('too slow: it keeps holding up the rounds');
  }

  /** The client answers with nothing from now on, until a round has listed this notice (R19). */
  onLateNotice(client: ChannelClient, notice: Lateness): void {
    const { releases, medium } = this.context;
    this.inFlight.excuseUntilListed(client);
    const { isNew, alwaysLate } = releases.onNotice(client, notice, this.next, client.link.waits.catchingUp);
    medium.totals.lateNotices += Number(isNew);
    if (alwaysLate) client.link.late('too slow: it gets its rounds late again and again');
    this.poll();
  }

  onRepairRequest(client: ChannelClient, round: Round, parts: readonly number[]): void {
    if (this.repairs.onRequest(client, round, parts)) this.router.onMiss(client, round);
  }

  onDeliveryReport(client: ChannelClient, report: DeliveryReport): void {
    this.router.onReport(client, report);
  }

  remove(client: ChannelClient): void {
    this.inFlight.remove(client);
    this.router.remove(client);
    this.congestion.onMemberLeft(client);
    this.context.releases.onMemberLeft(client);
    this.settle();
  }

  /** Sets the alarm for the next round. To be called after any change that may make that round due sooner. */
  poll(): void {
    const { clock } = this.context.host;
    const at = this.nextDeparture()?.at;
    if (at === undefined || (this.due && this.due.at <= Math.max(at, clock.now()))) return;
    this.due?.alarm.cancel();
    const alarm = clock.after(Math.max(0, at - clock.now()), () => {
      this.due = undefined;
      // Ask again, because what happened since the alarm was set may have put the round off.
      const departure = this.nextDeparture();
      if (!this.epoch || !departure || departure.at > Math.max(at, clock.now())) this.poll();
      else if (departure.kind === 'aside') this.sendAside(this.epoch);
      else this.send(this.epoch);
    });
    this.due = { at, alarm };
  }

  stop(): void {
    this.epoch = undefined;
    for (const member of this.inFlight.members) this.remove(member);
    this.due?.alarm.cancel();
    this.timeoutCheck?.cancel();
    this.router.stop();
  }

  /** How many rounds some member may still lack. */
  private get unconfirmed(): number {
    return this.next - (this.inFlight.firstUnconfirmed ?? this.next);
  }

  private nextDeparture(): Departure | undefined {
    const { epoch } = this;
    const { releases } = this.context;
    const departure = epoch?.canSend && this.congestion.nextDeparture(epoch, this.unconfirmed);
    if (!departure) return undefined;
    const paced = { kind: departure.kind, at: Math.max(departure.at, epoch.nextPollAt) };
    // Nothing decodes while a notice is unlisted, so the round that lists it does not wait for its turn.
    const { kind, at } =
      releases.listingDue < Infinity ? { kind: 'round' as const, at: releases.listingDue } : paced;
    return { kind, at: Math.max(at, releases.notBefore) };
  }

  /** This is the one place where a round's body is put together. */
  private compose(epoch: RelayEpoch, plan: Plan): RoundBody {
    const content = this.planContent(epoch, plan);
    const times = this.context.releases.stamp(this.next, content, this.members.length, plan.kind === 'round');
    if (times.lateness) this.inFlight.listed(this.next);
    return { ...content, ...times };
  }

  private planContent(epoch: RelayEpoch, plan: Plan): Omit<RoundBody, keyof RoundTimes> {
    if (plan.kind === 'aside') {
      const { recordBytes, largestPacket } = this.congestion.asideBudget;
      const records = epoch.planRecords(this.next, recordBytes, largestPacket);
      return { opening: undefined, aside: true, grants: [], records, destinations: [] };
    }
    const { budget, opening, resuming } = plan;
    const records = epoch.planRecords(this.next, budget.recordBytes);
    const grants = epoch.planGrants(budget.answerLanBytes, budget.periodMs, resuming);
    return { opening, grants, records, destinations: this.context.destinations() };
  }

  /** Nobody answers an aside. The answer to the round after it confirms both. */
  private sendAside(epoch: RelayEpoch): void {
    const { host, medium } = this.context;
    const body = this.compose(epoch, { kind: 'aside' });
    const route = this.router.route(this.next, traitsOf(body, false));
    const { round, signed } = this.history.extend(body, route, false);
    const dispatch = new Dispatch(medium, round, signed, route);
    const sentAt = host.clock.now();
    this.congestion.onAsideSent(dispatch.send(), sentAt);
    this.inFlight.addAside(round);
    this.repairs.keepAside(dispatch);
    this.poll();
  }

  private send(epoch: RelayEpoch, opening?: Opening, resuming = false): void {
    const { host, medium } = this.context;
    const { congestion, members } = this;
    const budget = congestion.budget(members.length);
    const forData = epoch.need === 'data';
    const body = this.compose(epoch, { kind: 'round', budget, opening, resuming });
    const unhurried = !forData && body.grants.length === 0 && body.records.length === 0;
    const route = this.router.route(this.next, traitsOf(body, unhurried));
    const { round, history, signed } = this.history.extend(body, route, unhurried);
    const dispatch = new Dispatch(medium, round, signed, route);
    const sentAt = host.clock.now();
    const lanBytes = dispatch.send();

    // The rest comes after sending, so that the relay does it while the members work on their answers.
    const tally = epoch.expect(round, history, body.grants);
    const { awaited } = this.inFlight.add(epoch, tally, members, sentAt);
    this.repairs.keep(dispatch, awaited, congestion.tailLossTimeoutMs);
    const size = sizeOf(body, signed, tally.layout, members.length);
    congestion.onSent({ round, size, budget, lanBytes, forData }, epoch, sentAt);
    this.timeoutCheck ??= this.checkTimeoutLater();
    this.poll();
  }

  private settle(): void {
    const { host, medium } = this.context;
    const { inFlight, congestion } = this;
    const now = host.clock.now();
    for (let flight = inFlight.takeSettled(); flight; flight = inFlight.takeSettled()) {
      const { epoch, tally, sentAt, whole, abandoned, interrupted } = flight;
      const { repaired } = this.repairs.releaseOldest();
      congestion.onSettled({ whole: !abandoned && !interrupted, repaired }, now);
      this.context.releases.onSettled();
      if (whole) {
        medium.totals.rounds++;
        medium.totals.roundMs += now - sentAt;
      }
      const { upstreamBytes } = epoch.settle(tally, whole);
      congestion.onDecoded(upstreamBytes, host.clock.now());
    }
    this.context.settled();
    this.poll();
  }

  private checkTimeoutLater(): Alarm {
    const { clock } = this.context.host;
    const expected = clock.now() + TIMEOUT_CHECK_MS;
    return clock.after(TIMEOUT_CHECK_MS, () => {
      const now = clock.now();
      const { oldest } = this.inFlight;
      this.timeoutCheck = oldest && this.checkTimeoutLater();
      // A late alarm means that the relay itself stood still. Answers may be waiting unread, so nobody is
      // dropped yet.
      const relayStalled = now > expected + TIMEOUT_CHECK_MS;
      if (!oldest || relayStalled || now - oldest.sentAt < this.congestion.answerTimeoutMs(now)) return;
      const { sentAt, heardAt, awaited } = oldest;
      // While others' answers still trickle in, the round is slow for all, and the last is not at fault.
      const othersDoneAt = Math.min(heardAt, sentAt + WAIT_MS.oneMember);
      // A member that is still answering earlier rounds is working through a queue that the relay has filled.
      const owedSince = (member: ChannelClient): number =>
        Math.max(
          othersDoneAt,
          Math.min(this.inFlight.answeredAt(member), sentAt + this.congestion.oldestExcusedMs),
        );
      const overdue = [...awaited].filter((member) => member.link.waits.isOver(owedSince(member)));
      for (const { link } of overdue) link.late('no answer in time');
    });
  }
}
