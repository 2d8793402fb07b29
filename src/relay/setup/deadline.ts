/**
 * How long a step of set-up waits for clients and guards. Dropping a member breaks off its personas, and dropping a guard
 * stops the channel. So nobody is dropped for the relay's own slowness, and while rounds go on there is less hurry.
 */
import type { Alarm, Clock, Log } from '../../protocol/host/host.js';
import type { ChannelClient, GuardLink } from '../members/links.js';

/** Generous, since curve work may run on a slow machine. A client works on a key for each member, a guard on all keys. */
const timeoutMs = (keys: number): number => 4000 + 150 * keys;
/**
 * Curve work has a low priority, so a busy machine can answer every round and still be seconds late with it. While an
 * epoch runs, its members and the guards may make a set-up this much overdue, over all its steps. A member pays for
 * that from its allowance for gaps.
 */
export const PATIENCE_MS = 15_000;
/**
 * An alarm this late shows that the relay itself stood still. Replies may then be waiting unread, so the
 * deadline is extended by `CATCH_UP_MS`.
 */
const OWN_STALL_MS = 100;
const CATCH_UP_MS = 2000;
/** How often a deadline that has been extended is looked at again. */
const RECHECK_MS = 100;

export interface DeadlineContext {
  readonly clock: Clock;
  readonly log: Log;
  readonly nameOf: (guard: GuardLink) => string;
  /** The members of the epoch that runs, is about to open or is in blame. Undefined if there is none. */
  readonly members: () => readonly ChannelClient[] | undefined;
}

export class SetupDeadline {
  /** For each client or guard, how many of its replies have come and still wait for the relay's check. */
  private readonly unchecked = new Map<ChannelClient | GuardLink, number>();
  private alarm: Alarm | undefined;
  /** Of the present step. */
  private due = Infinity;
  private overdueBeforeMs = 0;
  private reported = false;

  constructor(private readonly context: DeadlineContext) {}

  /** By how much its steps have missed their deadlines so far. */
  get overdueMs(): number {
    return this.overdueBeforeMs + Math.max(0, this.context.clock.now() - this.due);
  }

  /** Gives what is to be called once the check has passed. One that fails closes the link. */
  checking(sender: ChannelClient | GuardLink): () => void {
    const count = (change: number): void =>
      void this.unchecked.set(sender, (this.unchecked.get(sender) ?? 0) + change);
    count(1);
    return () => count(-1);
  }

  forClients(awaited: ReadonlySet<ChannelClient>, keys: number): void {
    const { clock, members } = this.context;
    const isExcused = (client: ChannelClient): boolean => {
      const { waits } = client.link;
      if (this.unchecked.get(client) || waits.extendsDeadline(clock.now() - this.due)) return true;
      return this.overdueMs < PATIENCE_MS && members()?.includes(client) === true && !waits.charge(this.due);
    };
    const expire = (): void => {
      const late = [...awaited].filter((client) => !isExcused(client));
      // Set first, since dropping the last one that is awaited starts the next stage, which has its own deadline.
      if (late.length < awaited.size) this.putOff(expire, [...awaited]);
      for (const { link } of late) link.late('late in set-up');
    };
    this.begin(expire, keys);
  }

  forGuards(owing: () => readonly GuardLink[], keys: number): void {
    const expire = (): void => {
      const patient = this.context.members() !== undefined && this.overdueMs < PATIENCE_MS;
      const late = patient ? undefined : owing().find((guard) => !this.unchecked.get(guard));
      if (late) late.peer.close('late in set-up');
      else this.putOff(expire, owing());
    };
    this.begin(expire, keys);
  }

  cancel(): void {
    this.alarm?.cancel();
  }

  private begin(expire: () => void, keys: number): void {
    this.overdueBeforeMs = this.overdueMs;
    this.due = this.context.clock.now() + timeoutMs(keys);
    this.set(expire, timeoutMs(keys));
  }

  private putOff(expire: () => void, awaited: readonly (ChannelClient | GuardLink)[]): void {
    this.set(expire, RECHECK_MS);
    if (this.reported) return;
    this.reported = true;
    const slow = awaited.filter((each) => !this.unchecked.get(each));
    const names = slow.map((each) => ('link' in each ? each.link.name : this.context.nameOf(each)));
    this.context.log.info('the next reshuffle is overdue, perhaps because a machine is busy', {
      waitingFor: names.join(', ') || 'the relay itself',
    });
  }

  private set(expire: () => void, milliseconds: number): void {
    const { clock } = this.context;
    const due = clock.now() + milliseconds;
    this.cancel();
    this.alarm = clock.after(milliseconds, () => {
      if (clock.now() > due + OWN_STALL_MS) this.set(expire, CATCH_UP_MS);
      else expire();
    });
  }
}
