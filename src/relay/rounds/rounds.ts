/**
 * A channel's rounds: one signed history that runs through all its epochs (R13), several rounds in flight, and
 * each kept until every member that is still here has answered it. So whoever continues holds every round.
 *
 * Where answers are dear, small replies go ahead in an aside, which takes none. It is kept with the next round.
 */
import { signRound, type Opening, type RoundBody } from '../../protocol/dcnet/round.js';
import type { Channel } from '../../protocol/group/group.js';
import type { Alarm } from '../../protocol/host/host.js';
import type { Host } from '../../protocol/host/peer.js';
import type { Scope } from '../../protocol/setup/scope.js';
import { at } from '../../protocol/wire/bytes.js';
import { demand } from '../../protocol/wire/errors.js';
import type { Round } from '../../protocol/wire/indices.js';
import { BULK_BYTES, MAX_RECORD_BYTES, UPSTREAM_FACTOR, weigh } from '../congestion/load.js';
import { MemberRtt } from '../congestion/member-rtt.js';
import { Pace, type Load, type Sample } from '../congestion/pace.js';
import type { ChannelClient } from '../members/links.js';
import { Dispatch, type Medium } from './downstream.js';
import type { RelayEpoch } from './epoch.js';
import type { Tally } from './tally.js';

const WATCH_MS = 100;
/** Larger data goes in a round that is answered, since the window of bytes is steered by answers. */
const MAX_ASIDE_BYTES = 4096;

interface Flight {
  readonly epoch: RelayEpoch;
  readonly tally: Tally;
  readonly dispatch: Dispatch;
  /** The aside just before it. */
  readonly aside: Dispatch | undefined;
  readonly sentAt: number;
  readonly load: Load;
  readonly awaited: Set<ChannelClient>;
  /** For each answer, in the order of arrival. */
  readonly roundTrips: number[];
  readonly excesses: number[];
  /** No other round was in flight when it left. */
  readonly alone: boolean;
  /** It was sent for data, not to ask for some. */
  readonly data: boolean;
  whole: boolean;
  reminder: Alarm | undefined;
}

export interface RoundsContext {
  readonly host: Host;
  readonly scope: Scope;
  readonly medium: Medium;
  readonly channel: () => Channel;
  readonly destinations: () => RoundBody['destinations'];
  /** Rounds may have settled, for which a leaving member or an opening was waiting. */
  settled(): void;
}

export class Rounds {
  next = 0 as Round;
  private history: Uint8Array = new Uint8Array(32);
  private readonly pace: Pace;
  private readonly followers = new Map<ChannelClient, MemberRtt>();
  private readonly flights: Flight[] = [];
  private epoch: RelayEpoch | undefined;
  private members: ChannelClient[] = [];
  private sentAt = -Infinity;
  /** The latest round, if that was an aside. */
  private aside: { dispatch: Dispatch; readAt: number } | undefined;
  /** When a round last brought upstream data, and how many of the latest did. */
  private heardAt = -Infinity;
  private heardInARow = 0;
  /** The last round that was bulk by its own size. */
  private lastFull = -1;
  /** The last round left data behind, or was about as large as one may be. */
  private backlogged = false;
  /** Members may answer rounds before this one with nothing. */
  private excusedBefore = 0;
  private due: { at: number; alarm: Alarm } | undefined;
  private watchdog: Alarm | undefined;

  constructor(private readonly context: RoundsContext) {
    this.pace = new Pace(context.channel);
  }

  follows(attendee: ChannelClient): boolean {
    return this.followers.has(attendee);
  }

  owes(attendee: ChannelClient): boolean {
    return this.flights.some(({ awaited }) => awaited.has(attendee));
  }

  /** Whether an opening would keep within the clients' window. */
  get hasRoom(): boolean {
    return this.unconfirmed <= this.pace.maxRounds;
  }

  /** The opening is simply the next round, so rounds of the old epoch that are in flight still count. */
  open(epoch: RelayEpoch, terms: Pick<Opening, 'group' | 'restart'>, resuming: boolean): void {
    const { run, channel } = this.context.medium;
    const marks = epoch.spare.seats.map((attendee) =>
      epoch.seats.has(attendee) ? (this.followers.get(attendee)?.continues ? 'continuing' : 'new') : 'absent',
    );
    this.epoch = epoch;
    this.members = [...epoch.seats.keys()];
    for (const member of this.members.filter((each) => !this.follows(each))) {
      this.followers.set(member, new MemberRtt(this.next));
      member.link.peer.send({ type: 'admit', channel, run, round: this.next });
    }
    for (const follower of this.followers.values()) follower.continues = true;
    this.send(epoch, { schedule: epoch.spare.id, epoch: epoch.number, ...terms, marks }, resuming);
  }

  /** Members are about to be told something that silences them. One that is told it is alone starts as new. */
  excuse(alone: boolean): void {
    this.excusedBefore = this.next;
    if (alone) for (const follower of this.followers.values()) follower.continues = false;
  }

  answer(attendee: ChannelClient, round: Round, bytes: Uint8Array): void {
    const follower = this.followers.get(attendee);
    const flight = this.flights.find(({ dispatch }) => dispatch.round === round);
    demand(follower && round >= follower.next, 'replayed', 'an answer to a round that is answered');
    const inOrder = follower.next === round || follower.next === flight?.aside?.round;
    demand(inOrder && flight?.awaited.has(attendee), 'out-of-turn', 'an answer out of order');
    if (!flight) return;
    const { epoch, tally } = flight;
    const seat = epoch.seats.get(attendee);
    if (bytes.length === 0 && (epoch.ended || round < this.excusedBefore)) {
      flight.whole = false;
    } else {
      demand(
        seat !== undefined && bytes.length === tally.layout.answerBytes,
        'malformed',
        'an answer of the wrong length',
      );
      epoch.add(tally, seat, bytes);
    }
    this.context.medium.totals.answerBytes += bytes.length;
    follower.next = (round + 1) as Round;
    flight.awaited.delete(attendee);

    const now = this.context.host.clock.now();
    const roundTrip = now - flight.sentAt;
    flight.roundTrips.push(roundTrip);
    follower.measure(roundTrip);
    flight.excesses.push(follower.excess);
    const drags = follower.drags(roundTrip, at(flight.roundTrips, (flight.roundTrips.length - 1) >> 1), now);
    if (flight.awaited.size === 0) this.settle();
    if (drags) attendee.link.late('too slow: it holds up every round');
  }

  repair(attendee: ChannelClient, round: Round, parts: readonly number[]): void {
    const owed = this.flights.filter(({ awaited }) => awaited.has(attendee));
    const kept = [...owed.flatMap(({ aside, dispatch }) => [aside, dispatch]), this.aside?.dispatch];
    kept.find((dispatch) => dispatch?.round === round)?.repair(attendee, parts);
  }

  /** Rounds that it has not answered can never be decoded. */
  remove(attendee: ChannelClient): void {
    this.followers.delete(attendee);
    for (const flight of this.flights) if (flight.awaited.delete(attendee)) flight.whole = false;
    this.settle();
  }

  /** Something has changed that may make the next round due sooner. */
  poll(): void {
    const { clock } = this.context.host;
    const due = this.nextDue();
    if (due === undefined || (this.due && this.due.at <= Math.max(due, clock.now()))) return;
    this.due?.alarm.cancel();
    const alarm = clock.after(Math.max(0, due - clock.now()), () => {
      this.due = undefined;
      if (!this.epoch || (this.nextDue() ?? Infinity) > Math.max(due, clock.now())) this.poll();
      else if (this.wantsAside(this.epoch)) this.sendAside(this.epoch);
      else this.send(this.epoch);
    });
    this.due = { at: due, alarm };
  }

  stop(): void {
    this.epoch = undefined;
    for (const attendee of [...this.followers.keys()]) this.remove(attendee);
    this.due?.alarm.cancel();
    this.watchdog?.cancel();
  }

  /** How many rounds some member may still lack. */
  private get unconfirmed(): number {
    const [oldest] = this.flights;
    return this.next - ((oldest?.aside ?? oldest?.dispatch ?? this.aside?.dispatch)?.round ?? this.next);
  }

  private get streaming(): boolean {
    return this.heardInARow > 1;
  }

  /** For a small reply that is alone, or that would wait behind bulk. A stream would pay more for asides than they save. */
  private wantsAside(epoch: RelayEpoch): boolean {
    if (this.aside || !this.pace.asidesPay || epoch.needsAnswers) return false;
    const small = epoch.urgentBytes(MAX_ASIDE_BYTES);
    if (small === 0 || small > MAX_ASIDE_BYTES) return false;
    const large = epoch.urgentBytes() - small;
    return this.backlogged ? large > BULK_BYTES.record : large === 0 && !this.streaming;
  }

  private nextDue(): number | undefined {
    const { epoch, pace, flights } = this;
    if (!epoch?.canSend || this.unconfirmed >= pace.maxRounds) return undefined;
    // In a stream, what waits may be the late reply to the round before, and the next would be late in turn.
    const replied = epoch.expectsReply || this.streaming ? this.heardAt + pace.replyWait : 0;
    if (this.wantsAside(epoch)) return Math.max(replied, pace.notBefore);

    const { idlePaceMs } = this.context.channel();
    const { need } = epoch;
    // A lone piece of data may go between the regular rounds. In a stream, that would only make a queue.
    const lone = need === 'data' && !flights.some(({ data }) => data);
    const flatOut = need === 'data' && this.backlogged;
    if (flights.length >= pace.depth + Number(lone || flatOut)) return undefined;

    const least = { data: 0, standing: 0, open: idlePaceMs / 2, idle: idlePaceMs };
    let pause = lone ? pace.gap : Math.max(pace.interval, least[need]);
    // Two in flight let the relay make one round while the members work on the other.
    if ((lone || flatOut) && flights.length < 2) pause = 0;
    // In a bunch, rounds of bulk would leave a gap in which nobody else is asked.
    if (flatOut && flights.at(-1)?.load.yields) pause = Math.max(pause, pace.bulkInterval);
    const hurried = (lone || flatOut) && flights.length > 0;
    return Math.max(this.sentAt + pause, hurried ? 0 : replied, this.aside?.readAt ?? 0, pace.notBefore);
  }

  /** Makes this the next round of the history. */
  private extend(body: RoundBody): Dispatch {
    const { host, scope, medium } = this.context;
    const { next: round, history: previous } = this;
    const { history, signed } = signRound(scope, medium.run, { round, previous, body }, host.identity);
    this.history = history;
    this.next++;
    return new Dispatch(medium, round, signed);
  }

  private sendAside(epoch: RelayEpoch): void {
    const records = epoch.planRecords(this.next, 2 * MAX_ASIDE_BYTES, MAX_ASIDE_BYTES);
    const dispatch = this.extend({ opening: undefined, aside: true, grants: [], records, destinations: [] });
    const now = this.context.host.clock.now();
    this.pace.sent(0, dispatch.send(this.members, false), now);
    this.aside = { dispatch, readAt: now + this.pace.afterAside };
    this.poll();
  }

  private send(epoch: RelayEpoch, opening?: Opening, resuming = false): void {
    const { host, destinations } = this.context;
    const { pace, members, next: round } = this;
    const aside = this.aside?.dispatch;
    const { budget } = pace;
    const data = epoch.need === 'data';
    const records = epoch.planRecords(round, Math.min(budget, MAX_RECORD_BYTES));
    const lanBytes = Math.max(UPSTREAM_FACTOR * budget, members.length * pace.leastUpstream);
    const grants = epoch.planGrants(lanBytes, pace.period, resuming);
    const dispatch = this.extend({ opening, grants, records, destinations: destinations() });
    const sentAt = host.clock.now();
    const sentBytes = dispatch.send(members, opening !== undefined);

    const tally = epoch.expect(round, this.history, grants);
    const { layout } = tally;
    const contents = { records, signedBytes: dispatch.signed.length, layout };
    const { bytes, full, dominated, brimming } = weigh(contents, members.length, budget);
    this.backlogged = brimming || epoch.need === 'data';
    if (full) this.lastFull = round;
    const bulk = this.lastFull >= (this.flights[0]?.dispatch.round ?? round);
    const flight: Flight = {
      epoch,
      tally,
      dispatch,
      aside,
      sentAt,
      load: { bytes, bulk, yields: dominated && epoch.scheduler.shared },
      awaited: new Set(members),
      roundTrips: [],
      excesses: [],
      alone: this.flights.length === 0,
      data,
      whole: true,
      reminder: undefined,
    };
    if (dispatch.broadcast || aside?.broadcast) {
      flight.reminder = host.clock.after(pace.overdue, () => {
        aside?.remind(flight.awaited);
        dispatch.remind(flight.awaited);
      });
    }
    this.flights.push(flight);
    this.aside = undefined;
    this.sentAt = sentAt;
    pace.sent(bytes, sentBytes + members.length * layout.answerBytes, sentAt);
    this.watchdog ??= this.watch();
    this.poll();
  }

  private sample({ dispatch, excesses, load, alone, sentAt }: Flight, now: number): Sample {
    excesses.sort((a, b) => a - b);
    const excess = at(excesses, (excesses.length - 1) >> 1);
    let [distance, best] = [0, 0];
    for (const follower of this.followers.values()) {
      if (follower.best === Infinity) continue;
      if (!load.bulk) follower.recede(excess, alone ? at(excesses, 0) : 0);
      distance = Math.max(distance, follower.distance);
      best = Math.max(best, follower.best);
    }
    return {
      distance,
      best,
      excess,
      took: now - sentAt,
      repaired: dispatch.repaired,
    };
  }

  private settle(): void {
    const { host, medium } = this.context;
    const now = host.clock.now();
    for (let flight = this.flights[0]; flight?.awaited.size === 0; flight = this.flights[0]) {
      const { epoch, tally, load, whole } = flight;
      this.flights.shift();
      flight.reminder?.cancel();
      this.pace.settled(load, whole ? this.sample(flight, now) : undefined, now);
      if (whole) {
        medium.totals.rounds++;
        medium.totals.roundMs += now - flight.sentAt;
      }
      const { upstreamBytes } = medium.totals;
      epoch.settle(tally, whole);
      this.heardInARow = medium.totals.upstreamBytes > upstreamBytes ? this.heardInARow + 1 : 0;
      if (this.heardInARow > 0) this.heardAt = host.clock.now();
    }
    this.context.settled();
    this.poll();
  }

  private watch(): Alarm {
    const { clock } = this.context.host;
    const expected = clock.now() + WATCH_MS;
    return clock.after(WATCH_MS, () => {
      const now = clock.now();
      const [oldest] = this.flights;
      this.watchdog = oldest && this.watch();
      // After a stall of its own, the relay first reads what has come meanwhile.
      if (!oldest || now > expected + WATCH_MS || now - oldest.sentAt < this.pace.patience(now)) return;
      for (const { link } of [...oldest.awaited]) link.late('no answer in time');
    });
  }
}
