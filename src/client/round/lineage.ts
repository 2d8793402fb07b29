/**
 * R17: the anonymity that a client reports and enforces is its lineage's, the members that have continued
 * through every epoch since its traffic began. This machine alone decides whether traffic is carried.
 */
import { randomBelow, type Alarm, type Clock, type Random } from '../../protocol/host/host.js';
import { LINEAGE_IDLE_MS } from '../shared/mailbox.js';

export interface Policy {
  readonly minAnonymity: number;
  readonly buddies: readonly string[];
  readonly strict: boolean;
  readonly cooldownSeconds: readonly [number, number];
}

/** An epoch's opening, by name. Members that this client's roster lacks are left out. */
export interface Company {
  readonly members: ReadonlySet<string>;
  readonly continuing: ReadonlySet<string>;
  readonly markedNew: boolean;
  readonly restart: boolean;
  /** How often the group file schedules common restarts; 0 for never. */
  readonly restartMs: number;
}

export interface Obstacle {
  readonly state: 'joining' | 'waiting' | 'holding';
  readonly reason: string;
}

export interface LineageHost {
  readonly clock: Clock;
  readonly random: Random;
  /** `generation` or `obstacle` may have changed. */
  changed(): void;
  /** A hold began, for so many milliseconds or Infinity, or was lifted. */
  held(hold: { milliseconds: number; why: string } | undefined): void;
}

export class Lineage {
  /** Rises whenever flows are dropped. */
  generation = 1;
  private members: ReadonlySet<string> | undefined;
  private set: ReadonlySet<string> | undefined;
  private pseudonymUsed = false;
  private stopped = false;
  private lastTraffic = 0;
  private lastRestart = -Infinity;
  private hold: { until: number; why: string } | undefined;
  /** While this client is a newcomer: how many older members resume flows, once that is estimated. */
  private newcomer: { older: number | undefined; exposed: boolean } | undefined;
  private alarm: Alarm | undefined;

  constructor(
    private readonly policy: Policy,
    private readonly host: LineageHost,
    heldForMs = 0,
  ) {
    if (heldForMs > 0) this.holdFor(heldForMs, 'Traffic was stopped before this client last started');
  }

  get anonymitySet(): number {
    return (this.set ?? this.members)?.size ?? 0;
  }

  /** Undefined exactly while traffic is carried. */
  obstacle(): Obstacle | undefined {
    const { hold, members, newcomer } = this;
    if (hold) {
      const seconds = Math.ceil((hold.until - this.host.clock.now()) / 1000);
      const until = Number.isFinite(seconds) ? `for ${seconds} s more` : 'until you run `prifi renew`';
      const reason = `${hold.why}. Connections were reset, and none is carried ${until}. Close what was open, or it will link old traffic to new.`;
      return { state: 'holding', reason };
    }
    if (!members || this.stopped) return { state: 'joining', reason: 'Waiting for the next epoch to begin.' };
    if (this.set) return undefined;
    const lack = this.lackIn(members);
    if (lack) return { state: 'waiting', reason: `${lack}. Nothing is carried until more people join.` };
    if (this.pseudonymUsed) {
      return { state: 'holding', reason: 'The lineage has ended. A new one can begin with the next epoch.' };
    }
    if (!this.policy.strict || !newcomer) return undefined;
    if (newcomer.exposed) {
      const reason = `${this.warning() ?? ''} The strict setting waits for a common restart.`.trim();
      return { state: 'holding', reason };
    }
    return newcomer.older === undefined
      ? { state: 'joining', reason: 'Counting who resumed flows.' }
      : undefined;
  }

  warning(): string | undefined {
    const { members, newcomer } = this;
    if (!members || newcomer?.older === undefined) return undefined;
    const hidden = Math.max(1, members.size - newcomer.older);
    if (newcomer.older === 0 || hidden >= this.policy.minAnonymity) return undefined;
    return `Others had connections open before you joined, so yours hide among only about ${hidden} of the ${members.size} members.`;
  }

  opened(company: Company): void {
    const { members, continuing, markedNew, restart, restartMs } = company;
    const now = this.host.clock.now();
    // A relay that could call a restart at will would get a new lineage, with no cool-down, for each guess.
    const scheduled = restart && restartMs > 0 && now - this.lastRestart >= restartMs / 2;
    // Only one that ends a lineage counts, or the relay could set this clock for one client in advance.
    if (restart && this.set) this.lastRestart = now;
    this.members = members;
    this.pseudonymUsed = false;
    if (restart || continuing.size === 0) this.newcomer = undefined;
    else if (markedNew) this.newcomer = { older: undefined, exposed: false };

    if (this.set) {
      const remaining = new Set([...this.set].filter((name) => continuing.has(name)));
      const lack = this.lackIn(remaining);
      if (markedNew) this.drop('This client lost its place in the network');
      else if (lack) this.drop(`${lack}, counting those who stayed since your traffic began`);
      else if (scheduled) this.end();
      else if (restart) this.drop('The relay called a restart that the group file does not schedule');
      else this.set = remaining;
    }
    this.host.changed();
  }

  /** So many other pseudonyms seem to have resumed flows in this epoch. */
  resumed(count: number): void {
    if (!this.newcomer) return;
    this.newcomer.older = Math.min(this.newcomer.older ?? count, count);
    this.newcomer.exposed ||= this.warning() !== undefined;
    this.host.changed();
  }

  /** Called, while traffic is carried, before anything of it leaves under the pseudonym. */
  carried(byApplication: boolean): void {
    this.pseudonymUsed = true;
    if (byApplication || !this.set) this.lastTraffic = this.host.clock.now();
    if (this.set) return;
    this.set = this.members;
    this.watchIdleness();
  }

  /** The next epoch will mark this client new. */
  disconnected(why: string): void {
    this.members = undefined;
    if (this.set) this.drop(why);
    this.host.changed();
  }

  /** The user's command, which also lifts a hold. */
  renew(): void {
    const wasHeld = this.hold !== undefined;
    this.hold = undefined;
    this.end();
    if (wasHeld) this.host.held(undefined);
    this.host.changed();
  }

  /** The client is leaving for good. */
  stop(): void {
    this.stopped = true;
    this.end();
    this.host.changed();
  }

  private lackIn(names: ReadonlySet<string>): string | undefined {
    const { minAnonymity, buddies } = this.policy;
    const floor = Math.max(2, minAnonymity);
    if (names.size < floor) return `You would be hidden among ${names.size}, below your floor of ${floor}`;
    const missing = buddies.find((buddy) => !names.has(buddy));
    return missing === undefined ? undefined : `Your buddy ${missing} is not among the members`;
  }

  private end(): void {
    this.alarm?.cancel();
    this.set = undefined;
    this.generation++;
  }

  private drop(why: string): void {
    this.end();
    const [least, most] = this.policy.cooldownSeconds;
    const cooldown = 1000 * least + randomBelow(this.host.random, Math.round(1000 * (most - least)) + 1);
    const milliseconds = this.policy.strict ? Infinity : cooldown;
    this.holdFor(milliseconds, why);
    this.host.held({ milliseconds, why });
  }

  private holdFor(milliseconds: number, why: string): void {
    const { clock } = this.host;
    this.hold = { until: clock.now() + milliseconds, why };
    if (!Number.isFinite(milliseconds)) return;
    this.alarm = clock.after(milliseconds, () => {
      this.hold = undefined;
      this.host.changed();
    });
  }

  private watchIdleness(): void {
    const { clock } = this.host;
    const left = this.lastTraffic + LINEAGE_IDLE_MS - clock.now();
    if (left > 0) {
      this.alarm = clock.after(left, () => this.watchIdleness());
    } else {
      this.end();
      this.host.changed();
    }
  }
}
