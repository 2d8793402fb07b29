/**
 * R17: flows that outlive an epoch link its pseudonym to the next one, so the relay can intersect the two epochs'
 * members. The anonymity that a persona reports and enforces is therefore its lineage's: the members that have
 * continued through every epoch since its traffic began. This machine alone decides whether that traffic is carried.
 */
import { LeakyBucket } from '../../protocol/dcnet/leaky-bucket.js';
import { randomBelow, type Alarm, type Clock, type Random } from '../../protocol/host/host.js';
import { LINEAGE_IDLE_MS } from '../shared/mailbox.js';
import type { PersonaKind } from '../shared/personas.js';
import { floorOf, shortfallOf } from './lineage-state.js';
import type { Active, Breach, Hold, LineageState, Obstacle, Policy, Warning } from './lineage-state.js';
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
  kind(): PersonaKind;
  /** `generation` or `obstacle` may have changed. */
  changed(): void;
  /** A cool-down began, for so many milliseconds or Infinity, or the user has renewed the persona after one. */
  held(hold: (Hold & { readonly cause: Breach }) | undefined): void;
}

export class Lineage {
  /** Rises whenever this machine drops flows. Bytes that were queued in one generation are never sent in another. */
  generation = 1;
  private state: LineageState = { kind: 'idle' };
  /** Of the running epoch; undefined while this client is in none. */
  private members: ReadonlySet<string> | undefined;
  /**
   * How many members have no pseudonym left for a new persona, by the latest census. Those could not have begun one.
   * Undefined from this client's arrival until it has counted.
   */
  private occupied: number | undefined = 0;
  /** No flow outlived this epoch's opening, so whatever the census hears is as new as any other. */
  private nothingResumes = false;
  /** The size of the set at the last breach. Applications come back with their cookies, so it still counts. */
  private earlierSet: number | undefined;
  private lastRestart = -Infinity;
  /** Traffic would go over another channel than its user has agreed to (R14). */
  private moved = false;
  /** Ends a cool-down, or an active lineage that has been idle too long. */
  private alarm: Alarm | undefined;

  constructor(
    private readonly policy: Policy,
    private readonly host: LineageHost,
  ) {}

  get active(): boolean {
    return this.state.kind === 'active';
  }

  /** Whether a cool-down or a warning is left of an earlier lineage. */
  get remembered(): boolean {
    return this.state.kind === 'cooling-down' || this.earlierSet !== undefined;
  }

  get ageMs(): number {
    return this.state.kind === 'active' ? this.host.clock.now() - this.state.since : 0;
  }

  /** How many notices of lateness have touched this lineage. */
  get notices(): number {
    return this.state.kind === 'active' ? this.state.notices.count : 0;
  }

  /** An upper bound on the members that this persona hides among, or that a request made now would. */
  get anonymitySet(): number {
    const { state } = this;
    if (state.kind === 'ended') return 0;
    return state.kind === 'active' ? Math.min(state.set.size, state.candidates ?? Infinity) : this.candidates;
  }

  /** How many members could begin a persona now. */
  get candidates(): number {
    return this.members ? Math.max(1, this.members.size - (this.occupied ?? 0)) : 0;
  }

  /** Undefined exactly while traffic is carried. */
  obstacle(): Obstacle | undefined {
    const { state, members, policy, candidates } = this;
    if (this.moved && state.kind !== 'ended') return { kind: 'moved' };
    if (state.kind === 'cooling-down') {
      return { kind: 'cooling-down', cause: state.cause, leftMs: state.until - this.host.clock.now() };
    }
    if (state.kind === 'ended') return state;
    if (!members || state.kind === 'stopped') return { kind: 'no-epoch' };
    if (state.kind === 'active') return undefined;
    const shortfall = shortfallOf(members, policy);
    if (shortfall) return { kind: 'too-few', shortfall };
    if (!policy.strict) return undefined;
    if (this.occupied === undefined) return { kind: 'counting' };
    return candidates < floorOf(policy) ? { kind: 'exposed', candidates } : undefined;
  }

  warnings(): Warning[] {
    const { state, earlierSet, anonymitySet } = this;
    const floor = floorOf(this.policy);
    const size = (state.kind === 'active' ? state.set : this.members)?.size ?? 0;
    const warnings: Warning[] = [];
    if (anonymitySet < floor && anonymitySet < size)
      warnings.push({ kind: 'exposed', candidates: anonymitySet });
    if (earlierSet !== undefined && earlierSet < anonymitySet)
      warnings.push({ kind: 'linkable', earlierSet });
    if (state.kind !== 'active') return warnings;
    if (size === floor) warnings.push({ kind: 'at-floor' });
    const recent = state.notices.recent.levelAt(this.host.clock.now());
    return recent > NOTICES.warnAbove ? [...warnings, { kind: 'late-notices' }] : warnings;
  }

  /** Takes up a cool-down from before this client's start. */
  restore({ milliseconds, earlierSet }: Hold): void {
    this.earlierSet = earlierSet;
    if (milliseconds > 0) this.coolDown(milliseconds, { kind: 'before-start' });
  }

  opened(membership: Membership): void {
    const { members, continuing, markedNew, restart } = membership;
    const { state } = this;
    // Its first epoch has ended before the census did.
    if (state.kind === 'active') state.candidates ??= this.candidates;
    this.members = members;
    this.nothingResumes = restart || continuing.size === 0;
    if (this.nothingResumes) this.occupied = 0;
    else if (markedNew) this.occupied = undefined;
    if (state.kind === 'active') this.judge(state, membership);
    // The relay may have shown this client a history of its own, so nothing learnt from that may last (R13).
    if (markedNew) this.lastRestart = -Infinity;
    this.host.changed();
  }

  /** The census of this epoch: so many other members seem to have resumed flows under all of their pseudonyms. */
  counted(occupied: number): void {
    this.occupied = this.nothingResumes ? 0 : occupied;
    if (this.state.kind === 'active') this.state.candidates ??= this.candidates;
    this.host.changed();
  }

  /** An application has traffic or holds a socket, as of a cut-off. Nothing of it has left before this call. */
  used(counting: boolean): void {
    const { state, members } = this;
    const now = this.host.clock.now();
    if (state.kind === 'active') {
      state.lastTraffic = now;
    } else if (state.kind === 'idle' && members) {
      const notices = { count: 0, recent: new LeakyBucket(0) };
      const candidates = counting ? undefined : this.candidates;
      this.state = { kind: 'active', since: now, notices, set: members, candidates, lastTraffic: now };
      this.watchIdleness();
    }
  }

  /** A notice of lateness concerned a round that addressed this persona. */
  noticed(allowedPerHour: number): void {
    if (this.state.kind !== 'active') return;
    const { notices } = this.state;
    notices.recent.drainPerMs = (NOTICES.rateFactor * allowedPerHour) / 3_600_000;
    notices.recent.add(this.host.clock.now());
    if (++notices.count < NOTICES.strictLimit || !this.policy.strict) return;
    this.breakOff({ kind: 'late-notices' });
    this.host.changed();
  }

  /** It is set only between links, when no lineage is active. A renewal does not clear it. */
  setMoved(moved: boolean): void {
    this.moved = moved;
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

  /** The persona starts afresh, with no wait. Its application thread has dropped the flows, so the generation stays. */
  renew(): void {
    if (this.state.kind === 'stopped') return;
    const wasHeld = this.remembered;
    this.earlierSet = undefined;
    this.lastRestart = -Infinity;
    this.rest();
    if (wasHeld) this.host.held(undefined);
    this.host.changed();
  }

  /** The client is leaving for good. */
  stop(): void {
    this.end();
    this.state = { kind: 'stopped' };
    this.host.changed();
  }

  private judge(state: Active, { continuing, markedNew, restart, restartMs }: Membership): void {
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
    else if (!restart) state.set = set;
    else if (!scheduled) this.breakOff({ kind: 'early-restart' });
    else if (this.host.kind() === 'command') this.breakOff({ kind: 'restart' });
    else this.end();
  }

  private rest(): void {
    this.alarm?.cancel();
    this.state = { kind: 'idle' };
  }

  private end(): void {
    this.rest();
    this.generation++;
  }

  /**
   * Applications reconnect at once, which would tie the next lineage to this one. So a command's persona ends for
   * good, and any other that applications use waits for a random time.
   */
  private breakOff(cause: Breach, agoMs = 0): void {
    const kind = this.host.kind();
    const earlierSet = Math.min(this.anonymitySet || Infinity, this.earlierSet ?? Infinity);
    this.end();
    if (kind === 'command') this.state = { kind: 'ended', cause };
    if (kind !== 'default' && kind !== 'named') return;
    const [least, most] = this.policy.cooldownSeconds;
    const cooldown = 1000 * least + randomBelow(this.host.random, Math.round(1000 * (most - least)) + 1);
    const milliseconds = this.policy.strict ? Infinity : Math.max(0, cooldown - agoMs);
    this.earlierSet = earlierSet;
    this.coolDown(milliseconds, cause);
    this.host.held({ milliseconds, earlierSet, cause });
  }

  private coolDown(milliseconds: number, cause: Breach): void {
    const { clock } = this.host;
    this.state = { kind: 'cooling-down', until: clock.now() + milliseconds, cause };
    if (!Number.isFinite(milliseconds)) return;
    this.alarm = clock.after(milliseconds, () => {
      this.rest();
      this.host.changed();
    });
  }

  private watchIdleness(): void {
    const { state, host } = this;
    // A command's persona lives as long as the command.
    if (state.kind !== 'active' || host.kind() === 'command') return;
    const left = state.lastTraffic + LINEAGE_IDLE_MS - host.clock.now();
    if (left > 0) {
      this.alarm = host.clock.after(left, () => this.watchIdleness());
    } else {
      this.end();
      host.changed();
    }
  }
}
