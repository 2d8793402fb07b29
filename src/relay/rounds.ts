/**
 * A channel's rounds: one signed history that runs through all its epochs (R13), several rounds in flight, and
 * each kept until every member that is still here has answered it. So whoever continues holds every round.
 */
import { at } from '../protocol/bytes.js';
import { signRound, type Opening, type RoundBody } from '../protocol/dcnet/round.js';
import { demand } from '../protocol/errors.js';
import type { Channel } from '../protocol/group.js';
import type { Alarm } from '../protocol/host.js';
import type { Round } from '../protocol/indices.js';
import type { Host } from '../protocol/peer.js';
import type { Scope } from '../protocol/setup/scope.js';
import { Dispatch, type Medium } from './downstream.js';
import type { RelayEpoch, Tally } from './epoch.js';
import { Follower } from './follower.js';
import type { Attendee } from './links.js';
import { MAX_RECORD_BYTES, UPSTREAM_FACTOR, weigh } from './load.js';
import { Pace, type Load, type Sample } from './pace.js';

const WATCH_MS = 100;

interface Flight {
  readonly epoch: RelayEpoch;
  readonly tally: Tally;
  readonly dispatch: Dispatch;
  readonly sentAt: number;
  readonly load: Load;
  readonly awaited: Set<Attendee>;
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
  private readonly followers = new Map<Attendee, Follower>();
  private readonly flights: Flight[] = [];
  private epoch: RelayEpoch | undefined;
  private members: Attendee[] = [];
  private sentAt = -Infinity;
  /** When a round last brought upstream data. */
  private heardAt = -Infinity;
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

  follows(attendee: Attendee): boolean {
    return this.followers.has(attendee);
  }

  owes(attendee: Attendee): boolean {
    return this.flights.some(({ awaited }) => awaited.has(attendee));
  }

  /** Whether an opening would keep within the clients' window. */
  get hasRoom(): boolean {
    return this.flights.length <= this.pace.maxRounds;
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
      this.followers.set(member, new Follower(this.next));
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

  answer(attendee: Attendee, round: Round, bytes: Uint8Array): void {
    const follower = this.followers.get(attendee);
    const flight = this.flightOf(round);
    demand(follower && round >= follower.next, 'replayed', 'an answer to a round that is answered');
    demand(round === follower.next && flight?.awaited.has(attendee), 'out-of-turn', 'an answer out of order');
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
    follower.next++;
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

  repair(attendee: Attendee, round: Round, parts: readonly number[]): void {
    const flight = this.flightOf(round);
    if (flight?.awaited.has(attendee)) flight.dispatch.repair(attendee, parts);
  }

  /** Rounds that it has not answered can never be decoded. */
  remove(attendee: Attendee): void {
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
      if (this.epoch && (this.nextDue() ?? Infinity) <= Math.max(due, clock.now())) this.send(this.epoch);
      else this.poll();
    });
    this.due = { at: due, alarm };
  }

  stop(): void {
    this.epoch = undefined;
    for (const attendee of [...this.followers.keys()]) this.remove(attendee);
    this.due?.alarm.cancel();
    this.watchdog?.cancel();
  }

  private nextDue(): number | undefined {
    const { epoch, pace, flights } = this;
    if (!epoch?.canSend || flights.length >= pace.maxRounds) return undefined;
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
    const awaitsReply = epoch.expectsReply && !((lone || flatOut) && flights.length > 0);
    const replied = awaitsReply ? this.heardAt + pace.replyWait : 0;
    return Math.max(this.sentAt + pause, replied, pace.notBefore);
  }

  private send(epoch: RelayEpoch, opening?: Opening, resuming = false): void {
    const { host, scope, medium, destinations } = this.context;
    const { pace, members, next: round, history: previous } = this;
    const { budget } = pace;
    const data = epoch.need === 'data';
    const records = epoch.planRecords(round, Math.min(budget, MAX_RECORD_BYTES));
    const lanBytes = Math.max(UPSTREAM_FACTOR * budget, members.length * pace.leastUpstream);
    const grants = epoch.planGrants(lanBytes, pace.period, resuming);
    const body = { opening, grants, records, destinations: destinations() };
    const { history, signed } = signRound(scope, medium.run, { round, previous, body }, host.identity);
    const dispatch = new Dispatch(medium, round, signed);
    const sentAt = host.clock.now();
    const sentBytes = dispatch.send(members, opening !== undefined);

    const tally = epoch.expect(round, history, grants);
    const { layout } = tally;
    const contents = { records, signedBytes: signed.length, layout };
    const { bytes, full, dominated, brimming } = weigh(contents, members.length, budget);
    this.backlogged = brimming || epoch.need === 'data';
    if (full) this.lastFull = round;
    const bulk = this.lastFull >= round - this.flights.length;
    const flight: Flight = {
      epoch,
      tally,
      dispatch,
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
    if (dispatch.broadcast)
      flight.reminder = host.clock.after(pace.overdue, () => dispatch.remind(flight.awaited));
    this.flights.push(flight);
    this.history = history;
    this.next++;
    this.sentAt = sentAt;
    pace.sent(flight.load, sentBytes + members.length * layout.answerBytes, sentAt);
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

  private flightOf(round: Round): Flight | undefined {
    return this.flights[round - (this.next - this.flights.length)];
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
      if (medium.totals.upstreamBytes > upstreamBytes) this.heardAt = host.clock.now();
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
