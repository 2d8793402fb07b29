/**
 * R17: flows that outlive an epoch link its pseudonym to the next one, so the relay can intersect the two epochs'
 * members. The anonymity that a client reports and enforces is therefore its lineage's: the members that have
 * continued through every epoch since its traffic began. This machine alone decides whether traffic is carried.
 */
import { LeakyBucket } from '../../protocol/dcnet/leaky-bucket.js';
import { randomBelow, type Alarm, type Clock, type Random } from '../../protocol/host/host.js';
import { LINEAGE_IDLE_MS } from '../shared/mailbox.js';
import { shortfallOf } from './lineage-state.js';
import type { Breach, Exposure, LineageState, Obstacle, Policy } from './lineage-state.js';
import { NOTICES } from './timing/constants.js';

/** An epoch's opening, by name. Members that this client's roster lacks are left out. */
export interface Membership {
  readonly members: ReadonlySet<string>;
  readonly continuing: ReadonlySet<string>;
  readonly markedNew: boolean;
  readonly restart: boolean;
  /** How often the group file schedules common restarts; 0 for never. */
  readonly restartMs: number;
}

export interface LineageHost {
  readonly clock: Clock;
  readonly random: Random;
  /** `generation` or `obstacle` may have changed. */
  changed(): void;
  /** A cool-down began, for so many milliseconds or Infinity, or was lifted. */
  held(hold: { milliseconds: number; cause: Breach } | undefined): void;
}

export class Lineage {
  /** Rises whenever flows are dropped. Bytes that were queued in one generation are never sent in another. */
  generation = 1;
  private state: LineageState = { kind: 'idle' };
  /** Of the running epoch; undefined while this client is in none. */
  private members: ReadonlySet<string> | undefined;
  /** While this client is a newcomer: how many older members resume flows, once that is estimated. */
  private newcomer: { older: number | undefined; exposed: boolean } | undefined;
  private lastRestart = -Infinity;
  /** Ends a cool-down, or an active lineage that has been idle too long. */
  private alarm: Alarm | undefined;

  constructor(
    private readonly policy: Policy,
    private readonly host: LineageHost,
    heldForMs = 0,
  ) {
    if (heldForMs > 0) this.coolDown(heldForMs, { kind: 'before-start' });
  }

  get active(): boolean {
    return this.state.kind === 'active';
  }

  /** How many notices of lateness have touched this lineage. */
  get notices(): number {
    return this.state.kind === 'active' ? this.state.notices.count : 0;
  }

  /** Whether they come clearly more often than the channel is set to allow. */
  get tooManyNotices(): boolean {
    const { state, host } = this;
    return state.kind === 'active' && state.notices.recent.levelAt(host.clock.now()) > NOTICES.warnAbove;
  }

  get anonymitySet(): number {
    return (this.state.kind === 'active' ? this.state.set : this.members)?.size ?? 0;
  }

  /** Undefined exactly while traffic is carried. */
  obstacle(): Obstacle | undefined {
    const { state, members, newcomer, policy } = this;
    if (state.kind === 'cooling-down') {
      return { kind: 'cooling-down', cause: state.cause, leftMs: state.until - this.host.clock.now() };
    }
    if (!members || state.kind === 'stopped') return { kind: 'no-epoch' };
    if (state.kind === 'active') return undefined;
    const shortfall = shortfallOf(members, policy);
    if (shortfall) return { kind: 'too-few', shortfall };
    if (state.kind === 'spent') return { kind: 'spent' };
    if (!policy.strict || !newcomer) return undefined;
    if (newcomer.exposed) return { kind: 'exposed', exposure: this.exposure() };
    return newcomer.older === undefined ? { kind: 'counting' } : undefined;
  }

  /** Set if this client is a newcomer whose flows would hide among fewer members than its floor. */
  exposure(): Exposure | undefined {
    const { members, newcomer } = this;
    if (!members || !newcomer?.older) return undefined;
    const hiddenAmong = Math.max(1, members.size - newcomer.older);
    return hiddenAmong < this.policy.minAnonymity ? { hiddenAmong, members: members.size } : undefined;
  }

  opened(membership: Membership): void {
    const { members, continuing, markedNew, restart } = membership;
    const { state } = this;
    this.members = members;
    if (restart || continuing.size === 0) this.newcomer = undefined;
    else if (markedNew) this.newcomer = { older: undefined, exposed: false };

    if ('used' in state) state.used = false;
    if (state.kind === 'spent') this.state = { kind: 'idle' };
    if (state.kind === 'active') this.judge(state, membership);
    // The relay may have shown this client a history of its own, so nothing learnt from that may last (R13).
    if (markedNew) this.lastRestart = -Infinity;
    this.host.changed();
  }

  /** So many other pseudonyms seem to have resumed flows in this epoch. */
  resumed(count: number): void {
    if (!this.newcomer) return;
    this.newcomer.older = Math.min(this.newcomer.older ?? count, count);
    this.newcomer.exposed ||= this.exposure() !== undefined;
    this.host.changed();
  }

  /** Called, while traffic is carried, before anything of it leaves under the pseudonym. */
  carried(byApplication: boolean): void {
    const { state, members } = this;
    if (state.kind === 'active') {
      state.used = true;
      if (byApplication) state.lastTraffic = this.host.clock.now();
    } else if (state.kind === 'idle' && members) {
      const notices = { count: 0, recent: new LeakyBucket(0) };
      this.state = { kind: 'active', set: members, notices, used: true, lastTraffic: this.host.clock.now() };
      this.watchIdleness();
    }
  }

  /** A notice of lateness concerned a round that addressed this client. */
  noticed(allowedPerHour: number): void {
    if (this.state.kind !== 'active') return;
    const { notices } = this.state;
    notices.recent.drainPerMs = (NOTICES.rateFactor * allowedPerHour) / 3_600_000;
    notices.recent.add(this.host.clock.now());
    if (++notices.count < NOTICES.strictLimit || !this.policy.strict) return;
    this.breakOff({ kind: 'late-notices' });
    this.host.changed();
  }

  /** The next epoch will mark this client new. */
  disconnected(kind: 'link-lost' | 'alone'): void {
    this.members = undefined;
    if (this.state.kind === 'active') this.breakOff({ kind });
    this.host.changed();
  }

  /** The application thread failed at `time`. Its flows are gone, and its successor may overwrite their bytes. */
  proxyFailed(time: number): void {
    if (this.state.kind === 'active') this.breakOff({ kind: 'proxy-failed' }, this.host.clock.now() - time);
    else this.generation++;
  }

  /** The user's command, which also lifts a cool-down. */
  renew(): void {
    const wasHeld = this.state.kind === 'cooling-down';
    this.end();
    if (wasHeld) this.host.held(undefined);
    this.host.changed();
  }

  /** The client is leaving for good. */
  stop(): void {
    this.end();
    this.state = { kind: 'stopped' };
    this.host.changed();
  }

  private judge(state: Extract<LineageState, { kind: 'active' }>, membership: Membership): void {
    const { continuing, markedNew, restart, restartMs } = membership;
    const now = this.host.clock.now();
    // A scheduled restart ends a lineage with no cool-down. A relay that could call one at will would get a fresh
    // lineage at once for each guess at its owner, so one that comes too soon after the last counts as a breach.
    const scheduled = restartMs > 0 && now - this.lastRestart >= restartMs / 2;
    // Only a restart that meets an active lineage is noted. Otherwise the relay could call one for a single idle
    // client, and later see from the cool-down whether that client is the sender.
    if (restart) this.lastRestart = now;

    const set = new Set([...state.set].filter((name) => continuing.has(name)));
    const shortfall = shortfallOf(set, this.policy);
    if (markedNew) this.breakOff({ kind: 'marked-new' });
    else if (shortfall) this.breakOff({ kind: 'shrunk', shortfall });
    else if (!restart) this.state = { ...state, set };
    else if (scheduled) this.end();
    else this.breakOff({ kind: 'early-restart' });
  }

  /** Leaves an active lineage or a cool-down. */
  private rest(): void {
    const { state } = this;
    this.alarm?.cancel();
    if ('used' in state) this.state = { kind: state.used ? 'spent' : 'idle' };
  }

  private end(): void {
    this.rest();
    this.generation++;
  }

  /** Applications reconnect at once, which would tie the next lineage to this one. So a random wait follows. */
  private breakOff(cause: Breach, agoMs = 0): void {
    this.end();
    const [least, most] = this.policy.cooldownSeconds;
    const cooldown = 1000 * least + randomBelow(this.host.random, Math.round(1000 * (most - least)) + 1);
    const milliseconds = this.policy.strict ? Infinity : Math.max(0, cooldown - agoMs);
    this.coolDown(milliseconds, cause);
    this.host.held({ milliseconds, cause });
  }

  private coolDown(milliseconds: number, cause: Breach): void {
    const { clock } = this.host;
    const used = this.state.kind === 'spent';
    this.state = { kind: 'cooling-down', until: clock.now() + milliseconds, cause, used };
    if (!Number.isFinite(milliseconds)) return;
    this.alarm = clock.after(milliseconds, () => {
      this.rest();
      this.host.changed();
    });
  }

  private watchIdleness(): void {
    const { state, host } = this;
    if (state.kind !== 'active') return;
    const left = state.lastTraffic + LINEAGE_IDLE_MS - host.clock.now();
    if (left > 0) {
      this.alarm = host.clock.after(left, () => this.watchIdleness());
    } else {
      this.end();
      host.changed();
    }
  }
}
