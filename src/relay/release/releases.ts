/**
 * The relay's side of R19 for one channel: it stamps each round with its cut-off and release, measures how late
 * members get their rounds, and lists their notices of lateness. It sends nothing and sets no alarm.
 */
import { LeakyBucket } from '../../protocol/dcnet/leaky-bucket.js';
import { countOfListings, onTimeGrid, unite, UnreleasedRounds } from '../../protocol/dcnet/times.js';
import type { Lateness, RoundTimes, TimedRound } from '../../protocol/dcnet/times.js';
import { Fifo } from '../../protocol/flows/queues.js';
import type { Channel } from '../../protocol/group/group.js';
import type { Clock } from '../../protocol/host/host.js';
import { demand } from '../../protocol/wire/errors.js';
import type { Round } from '../../protocol/wire/indices.js';
import {
  LISTINGS,
  MAX_GRANTED_BYTES,
  MAX_RELEASE_LEAD_MS,
  MAX_ROUND_BYTES,
  MAX_ROUNDS_IN_FLIGHT,
} from '../../protocol/wire/limits.js';
import { LEAD_TUNING, ReleaseLead, type Conditions } from './lead.js';
import { PeakTracker } from './peak-tracker.js';

export const RELEASE_TUNING = {
  /** Clients take longer over a round that lists notices than over others. */
  listingMs: 3,
  /** Nodes are still busy for so long after a set-up or an opening. */
  setUpTailMs: 500,
  /** One stall brings a notice for each round that it held up. They are listed together, at most this often. */
  listingGapMs: 25,
  /** Notices this close together count as one, for the rate and against a member. */
  episodeMs: 250,
  /** A member that is this many notices ahead of the channel's rate holds everybody up, and is dropped. */
  mostNotices: 16,
  /** A notice rounds its arrival up and adds the client's margin, so it may lie this far ahead of the relay's clock. */
  noticeAheadMs: 100,
} as const;

const RECENT_ROUNDS = 2 * MAX_ROUNDS_IN_FLIGHT;

interface MemberTimes {
  readonly lags: PeakTracker;
  /** The last round that it has answered. */
  answered: Round | undefined;
  /** Its last notice, and the round that listed it, which is `Infinity` until one has. */
  late: { readonly notice: Lateness; listedIn: number } | undefined;
  /** When its latest episode of notices began, and the first round that the relay sent after it knew. */
  episode: { readonly at: number; readonly next: number };
  readonly episodes: LeakyBucket;
}

interface Flight<Member> {
  readonly round: Round;
  readonly cutoff: number;
  readonly bytes: number;
  readonly conditions: Conditions;
  readonly lagsMs: Map<Member, number>;
  /** If it follows an aside: the worst lag that a member has reported for that one. */
  asideLagMs: number | undefined;
}

/**
 * A client sends a notice before it answers the next round. The notice reaches further back only to repeat the one
 * before, while the client has not come to the round that lists that. A listing counts against every lineage that was
 * addressed since its `from`, so a member that could choose `from` freely could touch them all.
 */
function isTimely({ from, through }: Lateness, { answered, late }: MemberTimes): boolean {
  if (answered === undefined || through < answered) return false;
  return from >= (late && through < late.listedIn ? late.notice.from : answered);
}

export class Releases<Member> {
  private readonly origin: number;
  private readonly lead: ReleaseLead;
  private readonly unreleased = new UnreleasedRounds();
  private readonly members = new Map<Member, MemberTimes>();
  private readonly flights = new Fifo<Flight<Member>>();
  private bytesInFlight = 0;
  private openingsInFlight = 0;
  private unmeasured = 0;
  /** Of the latest rounds, in a ring. A notice may come after its round has settled. */
  private readonly recent: Conditions[] = [];
  private afterAside = false;
  private setUpUntil = -Infinity;
  private release = 0;
  private unlisted: Lateness | undefined;
  private listedAt = -Infinity;
  private listings = countOfListings();
  private lastEpisode = -Infinity;

  constructor(
    private readonly clock: Clock,
    private readonly channel: () => Channel,
    private readonly settingUp: () => boolean,
  ) {
    this.origin = clock.now();
    this.lead = new ReleaseLead(() => channel().lateNoticesPerHour);
  }

  /** The time as it is sent. It counts from the start of the channel, so it does not show the relay's uptime. */
  now(): number {
    return onTimeGrid(this.clock.now() - this.origin);
  }

  /** On the host's clock: no round may leave before this, or clients would have to hold too much. It leaves room for openings, which do not wait. */
  get notBefore(): number {
    return this.origin + 0.001 + this.unreleased.roomFrom(4 * (MAX_ROUND_BYTES + MAX_GRANTED_BYTES));
  }

  /** On the host's clock: when a round should leave to list notices. Nothing decodes until one has. */
  get listingDue(): number {
    if (!this.unlisted) return Infinity;
    // Clients refuse a listing beyond their count, however many members caused it. One is kept spare for rounding.
    const excess = this.listings.levelAt(this.listedAt) + 2 - LISTINGS.burst;
    const gapMs = Math.max(RELEASE_TUNING.listingGapMs, excess / this.listings.drainPerMs);
    return this.origin + this.listedAt + gapMs;
  }

  /** The times of a round that leaves now. An aside lists no notices, and is not `answered`. */
  stamp(
    round: Round,
    content: Omit<TimedRound, keyof RoundTimes>,
    members: number,
    answered: boolean,
  ): RoundTimes & { lateness: Lateness | undefined } {
    const { cellSize } = this.channel();
    const cutoff = this.now();
    if (content.opening !== undefined) this.listings = countOfListings();
    const lateness = answered && this.listingDue <= this.origin + cutoff + 0.001 ? this.unlisted : undefined;
    if (lateness) this.list(round, cutoff);

    // A byte of a slot is sent by every member, but costs each about half of what a byte of the broadcast does.
    let bytes = 0;
    for (const { cells } of content.grants) bytes += (members * cells * cellSize) / 2;
    for (const { sealed } of content.records) bytes += sealed.length;
    const { listingMs, setUpTailMs } = RELEASE_TUNING;
    if (content.opening !== undefined || this.settingUp()) this.setUpUntil = cutoff + setUpTailMs;
    const phase = cutoff < this.setUpUntil ? 'set-up' : 'calm';
    const behind = this.openingsInFlight > 0 ? 'behind' : undefined;
    const opening = content.opening === undefined ? behind : 'itself';
    if (content.opening) {
      this.openingsInFlight++;
      const newcomers = content.opening.marks.filter((mark) => mark === 'new').length;
      this.unmeasured = Math.max(this.unmeasured, newcomers);
    }
    const { unmeasured } = this;
    const conditions: Conditions = { bytes: this.bytesInFlight + bytes, phase, opening, unmeasured };
    this.recent[round % RECENT_ROUNDS] = conditions;
    if (answered) {
      const asideLagMs = this.afterAside ? 0 : undefined;
      this.flights.push({ round, cutoff, bytes, conditions, lagsMs: new Map(), asideLagMs });
      this.bytesInFlight += bytes;
    }
    this.afterAside = !answered;

    const extraMs = lateness ? listingMs : 0;
    const leadMs = Math.min(MAX_RELEASE_LEAD_MS, this.lead.leadMs(conditions, !answered, cutoff) + extraMs);
    const release = (this.release = Math.max(this.release, onTimeGrid(cutoff + leadMs)));
    this.unreleased.add({ ...content, cutoff, release }, cellSize);
    return { cutoff, release, lateness };
  }

  /** An answer that a gap held up comes without a lag, since that is no sample. A notice may still follow it. */
  onAnswer(member: Member, round: Round, claimedLagMs?: number, claimedAsideLagMs = 0): void {
    const now = this.now();
    const own = this.timesOf(member);
    own.answered = round;
    if (claimedLagMs === undefined) return;
    for (let i = 0, flight = this.flights.at(0); flight; flight = this.flights.at(++i)) {
      if (flight.round !== round) continue;
      // To lengthen everybody's releases a member must really answer late. `ReleaseLead` caps what that can do.
      const lagMs = Math.min(claimedLagMs, now - flight.cutoff);
      flight.lagsMs.set(member, lagMs);
      if (!flight.conditions.opening) own.lags.add(lagMs, now, flight.conditions.phase);
      if (flight.asideLagMs !== undefined) flight.asideLagMs = Math.max(flight.asideLagMs, claimedAsideLagMs);
      return;
    }
  }

  /** If the releases were long for this member's sake alone, they are shortened at once. */
  onMemberLeft(member: Member): void {
    const now = this.now();
    const phase = now < this.setUpUntil ? 'set-up' : 'calm';
    const lagOf = (times: MemberTimes | undefined): number =>
      times?.lags.value(LEAD_TUNING.windowSeconds, now, phase) ?? 0;
    const own = lagOf(this.members.get(member));
    this.members.delete(member);
    const others = Math.max(0, ...[...this.members.values()].map(lagOf));
    if (own > 2 * others) this.lead.startAgain(others, now);
    for (let i = 0, flight = this.flights.at(0); flight; flight = this.flights.at(++i)) {
      flight.lagsMs.delete(member);
    }
  }

  /**
   * The oldest round in flight awaits no more answers. If some members had a gap, the others' lags still count: in an
   * overloaded group somebody seems to have one in every round, and the lead would never learn of the load.
   */
  onSettled(): void {
    const flight = this.flights.shift();
    if (!flight) return;
    this.bytesInFlight -= flight.bytes;
    if (flight.conditions.opening === 'itself') this.openingsInFlight--;
    const { lagsMs, asideLagMs, conditions } = flight;
    const mostMeasured = 2 * lagsMs.size > this.members.size;
    if (mostMeasured && !conditions.opening && this.openingsInFlight === 0) this.unmeasured = 0;
    // One member's lag alone would also be the median, which is there to cap it.
    if (mostMeasured || lagsMs.size > 1)
      this.lead.onLags(lagsMs.values(), asideLagMs, conditions, this.now());
  }

  /**
   * `next` is the first round that has not been sent. Throws `ProtocolError` for a notice that cannot be true. One that
   * comes `afterGap` is listed like any other, but no longer lead would have prevented it, and the gap is counted already.
   */
  onNotice(
    member: Member,
    notice: Lateness,
    next: Round,
    afterGap = false,
  ): { isNew: boolean; alwaysLate: boolean } {
    const { episodeMs, mostNotices, noticeAheadMs } = RELEASE_TUNING;
    const now = this.now();
    const own = this.timesOf(member);
    const { from, through, arrival } = notice;
    const possible = from <= through && through < next && arrival <= now + noticeAheadMs;
    demand(possible, 'invalid', 'a notice of lateness for a round or a time that has not come');
    demand(
      through > (own.late?.notice.through ?? -1),
      'replayed',
      'a second notice of lateness for one round',
    );
    demand(isTimely(notice, own), 'invalid', 'a notice of lateness for a round that is long past');
    own.late = { notice, listedIn: Infinity };
    this.unlisted = unite(this.unlisted, notice);

    const isNew = now - this.lastEpisode >= episodeMs;
    if (isNew) this.lastEpisode = now;
    if (afterGap) return { isNew, alwaysLate: false };
    const conditions = this.recent[through % RECENT_ROUNDS];
    if (isNew && conditions) this.lead.onNotice(conditions, now);
    // Rounds that had left already could not be given a later release, however long a weak link takes over them.
    if (now - own.episode.at >= episodeMs && through >= own.episode.next) {
      own.episode = { at: now, next };
      own.episodes.drainPerMs = this.channel().lateNoticesPerHour / 3_600_000;
      own.episodes.add(now);
    }
    return { isNew, alwaysLate: own.episodes.levelAt(now) > mostNotices };
  }

  private list(round: Round, cutoff: number): void {
    this.unlisted = undefined;
    this.listedAt = cutoff;
    this.listings.add(cutoff);
    for (const { late } of this.members.values()) if (late?.listedIn === Infinity) late.listedIn = round;
  }

  private timesOf(member: Member): MemberTimes {
    let own = this.members.get(member);
    if (!own) {
      const episodes = new LeakyBucket(0);
      own = {
        lags: new PeakTracker(),
        answered: undefined,
        late: undefined,
        episode: { at: -Infinity, next: 0 },
        episodes,
      };
      this.members.set(member, own);
    }
    return own;
  }
}
