/**
 * R19 for one channel of a client: it checks each round's times, maps them onto the client's clock, and notices when
 * a round came too late for its release.
 *
 * A late round reaches an application later than it would at a punctual client, and the application's reaction would
 * show who that was. So a late client says so, whoever the round was for, and answers with nothing until the history
 * lists its notice. From that listing on, every pseudonym that the late rounds addressed is quiet for a while.
 */
import type { RoundBody } from '../../../protocol/dcnet/round.js';
import {
  covers,
  dueTimeOf,
  TimeRules,
  unite,
  type Lateness,
  TIME_GRAIN_MS,
} from '../../../protocol/dcnet/times.js';
import type { Clock } from '../../../protocol/host/host.js';
import { demand } from '../../../protocol/wire/errors.js';
import type { Round } from '../../../protocol/wire/indices.js';
import { MAX_EARLY_MS, MAX_LAG_MS } from '../../../protocol/wire/limits.js';
import type { SlewedClock } from '../../shared/slewed-clock.js';
import { NOTICE_GRAIN_MS } from './constants.js';
import { RecentRounds } from './recent-rounds.js';
import { RelayOffset } from './relay-offset.js';

/** The notices that a round lists: the first late round, and the latest arrival. */
export interface Listed {
  readonly from: Round;
  readonly arrival: number;
  /** The lateness may have lasted longer than any round is allowed to take. */
  readonly long: boolean;
}

/** A round's times on the client's `SlewedClock`. */
export interface LocalTimes {
  readonly round: Round;
  readonly cutoff: number;
  /** When whatever the round causes takes effect on the application thread. */
  readonly due: number;
  readonly listed: Listed | undefined;
}

export class Timekeeper {
  private readonly offset: RelayOffset;
  private readonly rules: TimeRules;
  private readonly recent = new RecentRounds();
  /** This client's own lateness that no round has listed yet. */
  private unlisted: Lateness | undefined;
  private asideLag = 0;

  constructor(
    steady: Clock,
    private readonly clock: SlewedClock,
    cellSize: () => number,
  ) {
    this.offset = new RelayOffset(steady, clock);
    this.rules = new TimeRules(cellSize);
  }

  /** While this holds, the client answers with no bytes, so that the relay decodes nothing. */
  get owesListing(): boolean {
    return this.unlisted !== undefined;
  }

  probed(relayTime: number): void {
    this.offset.sample(relayTime);
  }

  /** Takes the next round of the history. `markedNew` says that it opens an epoch in which this client starts anew. */
  read(round: Round, body: RoundBody, markedNew: boolean): LocalTimes {
    const { offset } = this;
    const { lateness } = body;
    this.rules.check(round, body);
    offset.sample(body.cutoff);
    if (markedNew || !offset.fixed) offset.fix();
    const cutoff = offset.toLocal(body.cutoff);
    demand(cutoff - this.clock.now() <= MAX_EARLY_MS, 'invalid', "a round's cut-off lies far ahead");

    if (lateness && this.unlisted && covers(lateness, this.unlisted)) this.unlisted = undefined;
    this.recent.add(round, body.cutoff);
    const listed = lateness && {
      from: lateness.from,
      arrival: offset.toLocal(lateness.arrival),
      long: lateness.arrival - this.recent.earliestCutoff(lateness.from) > MAX_LAG_MS,
    };
    return { round, cutoff, due: offset.toLocal(dueTimeOf(body)), listed };
  }

  /**
   * How long after its cut-off a round is being answered. The relay sets its releases by this: a round trip would
   * also count the answer's way back. It tells nothing that the time at which the answer leaves does not.
   */
  lagOf({ cutoff }: LocalTimes): number {
    return Math.max(0, Math.min(0xffff, Math.ceil(this.clock.now() - cutoff - TIME_GRAIN_MS)));
  }

  /** Nobody answers an aside, so the next answer reports its lag. That is taken before any record is looked at (R10). */
  readAside(times: LocalTimes): void {
    this.asideLag = Math.min(0xff, this.lagOf(times));
  }

  takeAsideLag(): number {
    const { asideLag } = this;
    this.asideLag = 0;
    return asideLag;
  }

  /** The round has been handed over, and the application thread will have it within `marginMs`. Gives the notice, if any. */
  checkPunctual({ round, due }: LocalTimes, marginMs: number): Lateness | undefined {
    const handedOver = this.clock.now() + marginMs;
    if (handedOver <= due) return undefined;
    const arrival = Math.ceil(this.offset.toRelay(handedOver) / NOTICE_GRAIN_MS) * NOTICE_GRAIN_MS;
    this.unlisted = unite(this.unlisted, { from: round, through: round, arrival });
    return this.unlisted;
  }
}
