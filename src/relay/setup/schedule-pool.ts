/**
 * A channel's stock of schedules. Set-up runs in the background, for whoever wants to be a member, until there
 * are spares that cover them all; then a departure or the epoch's timer costs no shuffle.
 */
import { eraseSecrets } from '../../protocol/crypto/secrets.js';
import type { Group } from '../../protocol/group/group.js';
import type { Alarm } from '../../protocol/host/host.js';
import type { Host } from '../../protocol/host/peer.js';
import type { Scope } from '../../protocol/setup/scope.js';
import type { ChannelClient, GuardLink } from '../members/links.js';
import { Setup, type UnusedSchedule } from './setup.js';

const SPARES = 2;
/** The second spare is in no hurry, and waits until the work of the last change has died down. */
const SECOND_SPARE_MS = 3000;
/** Joins are batched until none has come for a moment, which is longer where a set-up costs more. */
const quietMs = (clients: number): number => 20 + 5 * clients;
const LONGEST_BATCH = 8;

export interface SchedulePoolContext {
  readonly host: Host;
  readonly scope: Scope;
  readonly channel: number;
  readonly group: () => Group;
  readonly nextSetup: () => number;
  changed(): void;
}

const covers = (seats: readonly ChannelClient[], attendees: readonly ChannelClient[]): boolean => {
  const seated = new Set(seats);
  return attendees.every((attendee) => seated.has(attendee));
};

export class SchedulePool {
  setup: Setup | undefined;
  private spares: UnusedSchedule[] = [];
  private guards: readonly GuardLink[] = [];
  /** The running set-up admits nobody new, so a join may cut it short. */
  private onlySpare = false;
  private known = new Set<ChannelClient>();
  private batch: { first: number; last: number } | undefined;
  private finishedAt = -Infinity;
  private alarm: Alarm | undefined;

  constructor(private readonly context: SchedulePoolContext) {}

  /**
   * Takes out the spare that seats most of `wanted`, if it seats at least `least` of them and all of `staying`:
   * a member that an epoch left out would lose its lineage.
   */
  take(
    wanted: readonly ChannelClient[],
    staying: readonly ChannelClient[],
    least: number,
  ): UnusedSchedule | undefined {
    const present = new Set(wanted);
    const size = ({ seats }: UnusedSchedule): number => seats.filter((seat) => present.has(seat)).length;
    const usable = this.spares.filter((spare) => covers(spare.seats, staying) && size(spare) >= least);
    const best = usable.sort((a, b) => size(b) - size(a))[0];
    this.spares = this.spares.filter((spare) => spare !== best);
    return best;
  }

  /** `seated` are those whom a running or activated epoch holds; `running` is false if traffic stands still. */
  restock(
    guards: readonly GuardLink[],
    wanted: ChannelClient[],
    seated: readonly ChannelClient[],
    running: boolean,
  ): void {
    const { clock } = this.context.host;
    const now = clock.now();
    this.guards = guards;
    this.alarm?.cancel();
    if (wanted.some((attendee) => !this.known.has(attendee))) {
      this.batch = { first: this.batch?.first ?? now, last: now };
      if (this.onlySpare) this.abortSetup();
    }
    this.known = new Set(wanted);

    const useful = this.spares.filter(({ seats }) => covers(seats, seated)).slice(-SPARES - 1);
    for (const spare of this.spares) if (!useful.includes(spare)) this.discard(spare);
    this.spares = useful;
    const stock = useful.filter(({ seats }) => covers(seats, wanted)).length;
    if (this.setup || stock >= SPARES) return;

    const quiet = quietMs(wanted.length);
    const batched = this.batch && Math.min(this.batch.last + quiet, this.batch.first + LONGEST_BATCH * quiet);
    const stalled = !running && seated.length > 0;
    const due = stock > 0 ? this.finishedAt + SECOND_SPARE_MS : stalled ? now : (batched ?? now);
    if (due > now) this.alarm = clock.after(due - now, () => this.context.changed());
    else this.start(wanted, running, running && (stock > 0 || covers(seated, wanted)));
  }

  abortSetup(): void {
    this.setup?.abort();
    this.setup = undefined;
    this.onlySpare = false;
  }

  /** Schedules do not outlive a guard's link. */
  clear(): void {
    this.alarm?.cancel();
    this.abortSetup();
    for (const spare of this.spares.splice(0)) this.discard(spare);
  }

  /** Has the clients of a schedule forget it, except those that it opens an epoch for. */
  dismiss({ setup, seats }: UnusedSchedule, except: ReadonlyMap<ChannelClient, unknown> = new Map()): void {
    const { channel } = this.context;
    for (const seat of seats) if (!except.has(seat)) seat.link.peer.send({ type: 'discard', channel, setup });
  }

  private discard(spare: UnusedSchedule): void {
    const { channel } = this.context;
    this.dismiss(spare);
    for (const { peer } of this.guards) peer.send({ type: 'discard', channel, setup: spare.setup });
    eraseSecrets(spare.keys);
  }

  private start(wanted: readonly ChannelClient[], leisurely: boolean, onlySpare: boolean): void {
    const { host, scope, channel, group, nextSetup } = this.context;
    const done = (spare: UnusedSchedule | undefined): void => {
      this.setup = undefined;
      this.onlySpare = false;
      this.finishedAt = host.clock.now();
      if (spare) this.spares.push(spare);
      this.context.changed();
    };
    this.batch = undefined;
    this.onlySpare = onlySpare;
    this.setup = new Setup(
      { host, scope, channel, group: group(), setup: nextSetup(), guards: this.guards, leisurely, done },
      wanted,
    );
  }
}
