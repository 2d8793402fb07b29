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
  readonly channel: string;
  readonly nameOf: (guard: GuardLink) => string;
  /** The members of the epoch that runs, is about to open or is in blame. Undefined if there is none. */
  readonly members: () => readonly ChannelClient[] | undefined;
}

export class SetupDeadline {
  /** For each client or guard, how many of its replies have come and still wait for the relay's check. */
  private readonly unchecked = new Map<ChannelClient | GuardLink, number>();
  private alarm: Alarm | undefined;
  private spentMs = 0;
  /** The log has said that the present step is overdue. */
  private reported = false;

  constructor(private readonly context: DeadlineContext) {}

  /** How much of `PATIENCE_MS` has been used. Waiting for the relay's own work or for a gap uses none. */
  get patienceSpentMs(): number {
    return this.spentMs;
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
    const due = clock.now() + timeoutMs(keys);
    const expire = (): void => {
      const owing = [...awaited].filter((client) => !this.unchecked.get(client));
      const slow = owing.filter(({ link }) => !link.waits.extendsDeadline(clock.now() - due));
      const late = slow.filter(
        (client) => !this.patient || !members()?.includes(client) || client.link.waits.charge(due),
      );
      // Set first, since dropping the last one that is awaited starts the next stage, which has its own deadline.
      if (late.length < awaited.size) {
        const names = owing.flatMap((client) => (late.includes(client) ? [] : client.link.name));
        this.putOff(expire, names, late.length < slow.length);
      }
      for (const { link } of late) link.late('late in set-up');
    };
    this.begin(expire, keys);
  }

  forGuards(awaited: () => readonly GuardLink[], keys: number): void {
    const expire = (): void => {
      const slow = awaited().filter((guard) => !this.unchecked.get(guard));
      if (slow[0] && !this.patient) slow[0].peer.close('late in set-up');
      else this.putOff(expire, slow.map(this.context.nameOf), slow.length > 0);
    };
    this.begin(expire, keys);
  }

  cancel(): void {
    this.alarm?.cancel();
  }

  private get patient(): boolean {
    return this.context.members() !== undefined && this.spentMs < PATIENCE_MS;
  }

  private begin(expire: () => void, keys: number): void {
    this.reported = false;
    this.set(expire, timeoutMs(keys));
  }

  private putOff(expire: () => void, waitingFor: readonly string[], takesPatience: boolean): void {
    const { log, channel } = this.context;
    this.set(expire, RECHECK_MS);
    if (takesPatience) this.spentMs += RECHECK_MS;
    if (this.reported) return;
    this.reported = true;
    log.info('the next reshuffle is overdue, perhaps because a machine is busy', {
      channel,
      waitingFor: waitingFor.join(', ') || 'the relay itself',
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
