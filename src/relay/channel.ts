/**
 * One channel at the relay: who is a member, and when the epoch turns. Events only note what happened and ask
 * for `reconcile`, which compares the running epoch with the one that is wanted and takes the next step.
 */
import { explain, explainWaiting } from '../node/causes.js';
import type { ChannelStatus } from '../node/status.js';
import type { Verdicts, Entry } from '../protocol/blame/verdicts.js';
import { RUN_BYTES } from '../protocol/dcnet/round.js';
import { rosterOf, type Channel, type Group } from '../protocol/group/group.js';
import { fileDigest } from '../protocol/group/sync.js';
import type { Alarm } from '../protocol/host/host.js';
import type { Host } from '../protocol/host/peer.js';
import { scopeOf, type Scope } from '../protocol/setup/scope.js';
import { at, equal, toHex } from '../protocol/wire/bytes.js';
import type { FromClient, FromGuard, Waiting } from '../protocol/wire/messages.js';
import { NOT_WAITING } from '../protocol/wire/waiting.js';
import { DelayController } from './congestion/delay-controller.js';
import { RelayFlows, type RelayFlowsOptions } from './flows/flows.js';
import { RecentDestinations } from './flows/recent-destinations.js';
import type { ChannelClient, ClientLink, GuardLink } from './members/links.js';
import { Seniority } from './members/seniority.js';
import type { Company } from './members/waits.js';
import { Probes } from './release/probes.js';
import { Releases } from './release/releases.js';
import type { Medium } from './rounds/downstream.js';
import { RelayEpoch } from './rounds/epoch.js';
import { Polling } from './rounds/polling.js';
import { Rounds } from './rounds/rounds.js';
import { SchedulePool } from './setup/schedule-pool.js';
import { TokenTurns } from './setup/token-turns.js';

export interface ChannelContext extends Omit<Medium, 'run'>, Pick<RelayFlowsOptions, 'dialer' | 'budget'> {
  readonly host: Host;
  readonly verdicts: Verdicts;
  readonly group: () => Group;
  /** By position in the group file; undefined while one is away. */
  readonly guards: () => readonly (GuardLink | undefined)[];
  /** The connected clients that this channel admits, and that have joined none. */
  readonly unjoined: () => readonly ClientLink[];
  readonly nextSetup: () => number;
  convict(entry: Entry): void;
  /** This client has answered its last round here. */
  release(client: ChannelClient): void;
}

export class RelayChannel {
  readonly flows: RelayFlows;
  /** By the latest group file. */
  private scope: Scope;
  private readonly rounds: Rounds;
  private readonly pool: SchedulePool;
  private readonly tokenTurns: TokenTurns = new TokenTurns(() => this.pool.setupMs);
  private readonly probes: Probes;
  private readonly polling = new Polling(() => this.settings);
  /** Every client that has joined, member or not, with the reason for waiting that it was last sent. */
  private readonly clients = new Map<ChannelClient, Waiting>();
  private readonly seniority = new Seniority<ChannelClient>();
  private readonly told = new WeakMap<GuardLink, Waiting>();
  private current: RelayEpoch | undefined;
  /** Activated, and waiting for its first pads. */
  private coming: RelayEpoch | undefined;
  private waiting: Waiting = NOT_WAITING;
  private epochs = 0;
  private openedAt = 0;
  private restartedAt: number;
  private wakeUp: { at: number; alarm: Alarm } | undefined;
  /**
   * `reconcile` must run again when the rounds in flight settle: an opening would be further ahead than clients
   * accept, or a leaving client still owes an answer.
   */
  private draining = false;
  private stopped = false;

  constructor(private readonly context: ChannelContext) {
    const { host, channel, group, nextSetup } = context;
    const { clock, random } = host;
    const scope = (this.scope = scopeOf(group(), this.settings));
    const recent = new RecentDestinations(clock, () => group().coverRequests);
    const releases = new Releases<ChannelClient>(
      clock,
      () => this.settings,
      () => this.preparing,
    );
    this.probes = new Probes(clock, channel, () => releases.now());
    this.rounds = new Rounds({
      host,
      scope,
      medium: { ...context, run: random(RUN_BYTES) },
      congestion: new DelayController(() => this.settings),
      releases,
      destinations: () => recent.due(),
      settled: () => this.draining && this.changed(),
    });
    this.flows = new RelayFlows({
      dialer: recent.watch(context.dialer),
      budget: context.budget,
      clock,
      random,
      wake: () => this.rounds.poll(),
      newToken: () => {
        this.tokenTurns.onNewToken();
        this.changed(this.tokenTurns.dueAt);
      },
    });
    this.pool = new SchedulePool({
      host,
      scope: () => this.scope,
      channel,
      group,
      nextSetup,
      tokenDueAt: () => this.tokenTurns.dueAt,
      changed: () => this.changed(),
    });
    this.restartedAt = clock.now();
    this.changed();
  }

  join(client: ChannelClient): void {
    this.clients.set(client, NOT_WAITING);
    this.probes.start(client);
    this.changed();
  }

  /** Its link has closed, or it was released. */
  remove(client: ChannelClient): void {
    this.clients.delete(client);
    this.seniority.remove(client);
    if (this.current?.seats.has(client)) this.current.end();
    if (this.coming?.seats.has(client)) this.cancelComing();
    this.rounds.remove(client);
    this.pool.onClientLeft(client);
    this.probes.remove(client);
    this.changed();
  }

  guardLost(): void {
    this.standStill();
    this.changed();
  }

  /**
   * The roster has changed, or a new group file is in force. A set-up under way is given up: guards would refuse a ticket that is off
   * the new roster. If the guards or the layout differ, no schedule in stock fits, and flows wait for one that does.
   */
  regroup(): void {
    const scope = scopeOf(this.context.group(), this.settings);
    if (!equal(scope.id, this.scope.id)) this.standStill();
    this.scope = scope;
    this.pool.abortSetup();
    this.changed();
  }

  fromClient(
    client: ChannelClient,
    message: Exclude<Extract<FromClient, { channel: number }>, { type: 'join' }>,
  ): void {
    const { current, pool, rounds } = this;
    if (message.type === 'answer') {
      rounds.onAnswer(client, message);
    } else if (message.type === 'repair') {
      rounds.onRepairRequest(client, message.round, message.parts);
    } else if (message.type === 'late') {
      rounds.onLateNotice(client, message.notice);
    } else if (message.type === 'heard' || message.type === 'missed') {
      rounds.onDeliveryReport(client, message);
    } else if (message.type === 'ticket' || message.type === 'prepared') {
      pool.fromClient(client, message);
    } else if (current?.schedule.setup === message.setup) {
      current.onClientTestimony(client, message);
    }
  }

  /** Replies about a set-up or an epoch that has been given up are dropped. */
  fromGuard(key: Uint8Array, message: Extract<FromGuard, { channel: number }>): void {
    const epoch = [this.current, this.coming].find((each) => each?.schedule.setup === message.setup);
    // An epoch that is still in blame may know its guards in another order than the latest file.
    const guard = (epoch?.epoch.scope ?? this.scope).guards.findIndex((each) => equal(each, key));
    if (message.type === 'pads') {
      if (!epoch?.onPads(guard, message.batch)) return;
      if (epoch === this.coming) this.changed();
      else if (epoch === this.running) this.rounds.poll();
    } else if (message.type === 'statement' || message.type === 'reveal') {
      epoch?.onGuardTestimony(guard, message);
    } else {
      this.pool.fromGuard(guard, message);
    }
  }

  /** Asks for `reconcile`, now or at a later time. */
  changed(time = -Infinity): void {
    const { clock } = this.context.host;
    if (this.stopped || time === Infinity || (this.wakeUp && this.wakeUp.at <= time)) return;
    this.wakeUp?.alarm.cancel();
    this.wakeUp = { at: time, alarm: clock.after(Math.max(0, time - clock.now()), () => this.reconcile()) };
  }

  isMember(client: ChannelClient): boolean {
    return this.running?.seats.has(client) ?? false;
  }

  companyOf(client: ChannelClient): Company {
    const { seniority, flows, settings } = this;
    const members = this.rounds.follows(client) ? seniority.members : [...this.clients.keys()];
    return {
      members: members.map(({ link }) => link.waits.presence),
      needsIt: () =>
        seniority.isNeeded(client, flows.beginnings(), settings.floor, ({ link }) => !link.waits.silent),
    };
  }

  padBuffer(guard: number): number {
    return this.running?.padBuffer(guard) ?? 0;
  }

  status(): ChannelStatus {
    const members = this.running?.seats.size ?? 0;
    const position = { name: this.settings.name, epoch: this.epochs, round: this.rounds.next, members };
    if (this.running) return { state: 'ready', ...position, ...(this.preparing && { preparing: true }) };
    const waiting = explainWaiting('relay', this.context.group(), this.waiting);
    return { ...(waiting ?? explain('relay', 'admitting-members')), ...position };
  }

  stop(): void {
    this.stopped = true;
    this.wakeUp?.alarm.cancel();
    this.standStill();
    this.rounds.stop();
    this.probes.stop();
    this.retireCurrent();
    this.flows.stop();
  }

  private get settings(): Channel {
    return at(this.context.group().channels, this.context.channel);
  }

  private get preparing(): boolean {
    return this.pool.settingUp || this.coming !== undefined;
  }

  private get running(): RelayEpoch | undefined {
    return this.current?.ended ? undefined : this.current;
  }

  private reconcile(): void {
    const { host, verdicts, group } = this.context;
    const now = host.clock.now();
    this.wakeUp = undefined;
    this.draining = false;
    if (this.current?.inBlame) return;

    const links = this.context.guards();
    // A guard that holds another binding for a place would sign no schedule with this one.
    const disputed = new Set(links.flatMap((link) => [...(link?.unbound ?? [])]));
    const roster = new Set(rosterOf(group(), this.settings).map(({ key }) => toHex(key)));
    for (const key of disputed) roster.delete(key);
    const welcome = ({ link }: ChannelClient): boolean =>
      !link.leaving && roster.has(toHex(link.key)) && !verdicts.against(link.key);
    const everyone = [...this.clients.keys()];
    const wanted = everyone.filter((client) => welcome(client) && client.link.notBefore <= now);
    for (const { link } of everyone) if (link.notBefore > now) this.changed(link.notBefore);

    const absent = links.findIndex((link, i) => !link || verdicts.against(at(this.scope.guards, i)));
    if (absent >= 0) this.waiting = { cause: 'guard', detail: absent };
    else this.waiting = wanted.length < 2 ? { cause: 'members', detail: this.holdingBack(now) } : NOT_WAITING;
    if (this.waiting !== NOT_WAITING) this.standStill();
    if (this.current?.ended) this.retireCurrent();
    this.announce(now, disputed);
    if (this.waiting === NOT_WAITING)
      this.advance(
        links.flatMap((link) => link ?? []),
        wanted,
        now,
      );

    for (const client of everyone.filter((each) => !welcome(each) && !this.isMember(each))) {
      if (this.rounds.awaitsAnswerFrom(client)) this.draining = true;
      else if (client.link.leaving && !this.coming?.seats.has(client)) this.context.release(client);
    }
  }

  private holdingBack(now: number): number {
    const times = this.context.unjoined().map(({ joinsBy }) => joinsBy);
    for (const time of times) if (time > now) this.changed(time);
    return times.filter((time) => time <= now).length;
  }

  private advance(guards: GuardLink[], wanted: ChannelClient[], now: number): void {
    const { epochSeconds, restartSeconds } = this.settings;
    const restartAt = (): number =>
      restartSeconds > 0 ? this.restartedAt + 1000 * restartSeconds : Infinity;
    // While the old epoch still carries traffic, the new one waits for all the pads that it has ordered. If
    // traffic stands still, it opens on the first batch.
    if (this.coming?.canSend && (!this.running || this.coming.hasAllOrderedPads)) {
      if (this.rounds.mayOpen) this.open(this.coming, now >= restartAt(), now);
      else this.draining = true;
    }

    const { running } = this;
    const staying = wanted.filter((client) => this.rounds.follows(client));
    const tokenAt = this.pool.canSpare(staying) ? this.tokenTurns.dueAt : Infinity;
    const turnAt = Math.min(this.openedAt + 1000 * epochSeconds, restartAt(), tokenAt);
    if (!this.coming) {
      // While all its members stay and its time is not up, an epoch is replaced only by one that admits
      // somebody new.
      const lasts = running && running.seats.size === staying.length && now < turnAt;
      const schedule = this.pool.take(wanted, staying, lasts ? staying.length + 1 : 2);
      if (schedule) {
        const { scope, polling } = this;
        const context = { ...this.context, scope, polling, guards, changed: () => this.changed() };
        this.coming = new RelayEpoch(context, schedule, wanted, this.epochs + 1, running);
        this.pool.dismiss(schedule, this.coming.seats);
        // The probes at its join may be old by now, and its set-up work is done, so these arrive undisturbed.
        for (const client of this.coming.seats.keys())
          if (!this.rounds.continues(client)) this.probes.start(client);
      }
    }
    const seated = wanted.filter((client) => this.rounds.follows(client) || this.coming?.seats.has(client));
    this.pool.restock(guards, wanted, seated, (running ?? this.coming) !== undefined);
    if (running && now < turnAt) this.changed(turnAt);
  }

  private open(epoch: RelayEpoch, restart: boolean, now: number): void {
    const { host, totals } = this.context;
    epoch.open(this.flows.openEpoch({ resume: !restart }));
    this.seniority.opened(this.flows.newestEpoch, epoch.seats.keys(), (each) => this.rounds.continues(each));
    // A newcomer is likely to send soon, and needs a number of rounds for its census.
    if ([...epoch.seats.keys()].some((each) => !this.rounds.continues(each))) this.polling.onActivity(now);
    this.retireCurrent();
    this.current = epoch;
    this.coming = undefined;
    this.epochs = epoch.number;
    this.openedAt = now;
    this.tokenTurns.onOpened(now);
    if (restart) this.restartedAt = now;
    totals.epochs++;
    this.rounds.open(epoch, { group: fileDigest(this.context.group()), restart }, this.flows.flowCount > 0);
    host.log.info('the members were reshuffled', {
      channel: this.settings.name,
      epoch: epoch.number,
      members: epoch.seats.size,
    });
  }

  private standStill(): void {
    this.current?.end();
    this.cancelComing();
    this.pool.clear();
  }

  private cancelComing(): void {
    if (!this.coming) return;
    this.pool.dismiss(this.coming.schedule);
    this.coming.retire();
    this.coming = undefined;
  }

  private retireCurrent(): void {
    this.current?.retire();
    this.current = undefined;
  }

  /** Tells each client and guard why the channel waits, or that it no longer does, if that is news to it. */
  private announce(now: number, disputed: ReadonlySet<string>): void {
    const { channel, guards } = this.context;
    const { waiting } = this;
    const news = (old: Waiting, next: Waiting): boolean =>
      old.cause !== next.cause || (next.cause !== 'back-off' && old.detail !== next.detail);
    if (waiting !== NOT_WAITING) this.rounds.excuse(waiting.cause === 'members');
    for (const [client, old] of this.clients) {
      const seconds = Math.ceil((client.link.notBefore - now) / 1000);
      // A member is told only once an epoch has opened without it, since it would stop answering.
      const leftOut = disputed.has(toHex(client.link.key)) && !this.isMember(client);
      const otherwise: Waiting = leftOut ? { cause: 'place', detail: 0 } : waiting;
      const next: Waiting = seconds > 0 ? { cause: 'back-off', detail: seconds } : otherwise;
      if (!news(old, next)) continue;
      this.clients.set(client, next);
      client.link.peer.send({ type: 'waiting', channel, ...next });
    }
    for (const link of guards()) {
      if (!link || !news(this.told.get(link) ?? NOT_WAITING, waiting)) continue;
      this.told.set(link, waiting);
      link.peer.send({ type: 'waiting', channel, ...waiting });
    }
  }
}
