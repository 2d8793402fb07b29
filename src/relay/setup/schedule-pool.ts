/**
 * A channel's stock of unused schedules. Set-ups run in the background, for whoever wants to be a member,
 * until the stock seats them all. A departure, a new token or the epoch's timer can then start an epoch
 * without waiting for a shuffle.
 */
import { eraseSecrets } from '../../protocol/crypto/secrets.js';
import { keysPerTicket, type Group } from '../../protocol/group/group.js';
import type { Alarm } from '../../protocol/host/host.js';
import type { Host } from '../../protocol/host/peer.js';
import type { Scope } from '../../protocol/setup/scope.js';
import { at } from '../../protocol/wire/bytes.js';
import type { Of } from '../../protocol/wire/codec.js';
import type { FromClient, FromGuard } from '../../protocol/wire/messages.js';
import type { ChannelClient, GuardLink } from '../members/links.js';
import { Setup, type UnusedSchedule } from './setup.js';

/** How many schedules that seat everybody are kept in stock. */
const TARGET_STOCK = 2;
/**
 * With one in stock, the next is not urgent. It waits this long, so that its work does not add to the last
 * change's.
 */
const TOP_UP_DELAY_MS = 3000;
/**
 * Joins share one set-up until none has come for this long. That is longer in a large group, where one costs
 * more.
 */
const quietMs = (clients: number): number => 20 + 5 * clients;
/** A steady trickle of joins puts a set-up off by at most this many quiet times. */
const MAX_QUIET_TIMES = 8;

export interface SchedulePoolContext {
  readonly host: Host;
  readonly scope: () => Scope;
  readonly channel: number;
  readonly group: () => Group;
  readonly nextSetup: () => number;
  /** From when a new token waits for the stock to be full; infinite if there is none. */
  readonly tokenDueAt: () => number;
  changed(): void;
}

const covers = (seats: readonly ChannelClient[], clients: readonly ChannelClient[]): boolean => {
  const seated = new Set(seats);
  return clients.every((client) => seated.has(client));
};

export class SchedulePool {
  /** How long the latest set-up took that was not given up, less the extra time that slow members and guards got. */
  setupMs = 0;
  private setup: Setup | undefined;
  private unused: UnusedSchedule[] = [];
  private guards: readonly GuardLink[] = [];
  private members: readonly ChannelClient[] | undefined;
  /**
   * The running set-up only adds to the stock and no newcomer waits for it, so a join may abort it and start
   * another.
   */
  private onlyForStock = false;
  private known = new Set<ChannelClient>();
  private batch: { first: number; last: number } | undefined;
  private finishedAt = -Infinity;
  private alarm: Alarm | undefined;

  constructor(private readonly context: SchedulePoolContext) {}

  get settingUp(): boolean {
    return this.setup !== undefined;
  }

  /** Replies to a set-up that has been given up are dropped, here and in `fromGuard`. */
  fromClient(client: ChannelClient, message: Of<FromClient, 'ticket' | 'prepared'>): void {
    if (this.setup?.number === message.setup) this.setup.fromClient(client, message);
  }

  fromGuard(guard: number, message: Of<FromGuard, 'shuffled' | 'proof' | 'signature'>): void {
    if (this.setup?.number === message.setup) this.setup.fromGuard(guard, message);
  }

  onClientLeft(client: ChannelClient): void {
    this.setup?.remove(client);
  }

  /** Whether a schedule can be taken for all of `wanted`, and another would be left for a sudden departure. */
  canSpare(wanted: readonly ChannelClient[]): boolean {
    return this.stockFor(wanted) >= TARGET_STOCK;
  }

  /**
   * Takes out the schedule that seats most of `wanted`, if it seats at least `least` of them and all of
   * `staying`: a member that an epoch left out would lose its lineage.
   */
  take(
    wanted: readonly ChannelClient[],
    staying: readonly ChannelClient[],
    least: number,
  ): UnusedSchedule | undefined {
    const present = new Set(wanted);
    const size = ({ seats }: UnusedSchedule): number => seats.filter((seat) => present.has(seat)).length;
    const usable = this.unused.filter(
      (schedule) => covers(schedule.seats, staying) && size(schedule) >= least,
    );
    const best = usable.sort((a, b) => size(b) - size(a))[0];
    this.unused = this.unused.filter((schedule) => schedule !== best);
    return best;
  }

  /**
   * Discards schedules that leave out somebody who is `seated` in a running or activated epoch, or that have
   * another number of pseudonyms than the group file now gives. Starts a
   * set-up if too few seat all of `wanted`. `running` is false if there is no such epoch, so that traffic
   * stands still.
   */
  restock(
    guards: readonly GuardLink[],
    wanted: ChannelClient[],
    seated: readonly ChannelClient[],
    running: boolean,
  ): void {
    const { host, group, channel, tokenDueAt } = this.context;
    const { clock } = host;
    const now = clock.now();
    this.guards = guards;
    this.members = running ? seated : undefined;
    this.alarm?.cancel();
    if (wanted.some((client) => !this.known.has(client))) {
      this.batch = { first: this.batch?.first ?? now, last: now };
      if (this.onlyForStock) this.abortSetup();
    }
    this.known = new Set(wanted);

    const keys = keysPerTicket(group(), at(group().channels, channel));
    const useful = this.unused
      .filter(
        ({ seats, content }) =>
          covers(seats, seated) && content.pseudonyms.keys.length === keys * seats.length,
      )
      .slice(-TARGET_STOCK - 1);
    for (const schedule of this.unused) if (!useful.includes(schedule)) this.discard(schedule);
    this.unused = useful;
    const stock = this.stockFor(wanted);
    if (this.setup || stock >= TARGET_STOCK) return;

    const quiet = quietMs(wanted.length);
    const batched =
      this.batch && Math.min(this.batch.last + quiet, this.batch.first + MAX_QUIET_TIMES * quiet);
    const stalled = !running && seated.length > 0;
    const topUpAt = Math.min(this.finishedAt + TOP_UP_DELAY_MS, tokenDueAt());
    const due = stock > 0 ? topUpAt : stalled ? now : (batched ?? now);
    if (due > now) this.alarm = clock.after(due - now, () => this.context.changed());
    else this.start(wanted, running, running && (stock > 0 || covers(seated, wanted)));
  }

  abortSetup(): void {
    this.setup?.abort();
    this.setup = undefined;
    this.onlyForStock = false;
  }

  /**
   * Gives up the set-up and the whole stock. A guard forgets its schedules with its link, so none could be
   * activated.
   */
  clear(): void {
    this.alarm?.cancel();
    this.abortSetup();
    for (const schedule of this.unused.splice(0)) this.discard(schedule);
  }

  /** Tells the clients of a schedule to forget it, except those for whom it is about to open an epoch. */
  dismiss({ setup, seats }: UnusedSchedule, except: ReadonlyMap<ChannelClient, unknown> = new Map()): void {
    const { channel } = this.context;
    for (const seat of seats) if (!except.has(seat)) seat.link.peer.send({ type: 'discard', channel, setup });
  }

  private stockFor(wanted: readonly ChannelClient[]): number {
    return this.unused.filter(({ seats }) => covers(seats, wanted)).length;
  }

  private discard(schedule: UnusedSchedule): void {
    const { channel } = this.context;
    this.dismiss(schedule);
    for (const { peer } of this.guards) peer.send({ type: 'discard', channel, setup: schedule.setup });
    eraseSecrets(schedule.keys);
  }

  private start(wanted: readonly ChannelClient[], leisurely: boolean, onlyForStock: boolean): void {
    const { host, scope, channel, group, nextSetup } = this.context;
    const startedAt = host.clock.now();
    const done = (schedule: UnusedSchedule | undefined): void => {
      this.finishedAt = host.clock.now();
      this.setupMs = this.finishedAt - startedAt - (this.setup?.patienceSpentMs ?? 0);
      this.setup = undefined;
      this.onlyForStock = false;
      if (schedule) this.unused.push(schedule);
      this.context.changed();
    };
    this.batch = undefined;
    this.onlyForStock = onlyForStock;
    this.setup = new Setup(
      {
        host,
        scope: scope(),
        channel,
        group: group(),
        setup: nextSetup(),
        guards: this.guards,
        leisurely,
        members: () => this.members,
        done,
      },
      wanted,
    );
  }
}
