/** One channel at a client, for as long as one link lasts: it follows the history and answers each round. */
import { makeEquivocation } from '../../protocol/blame/evidence.js';
import { eraseSecrets } from '../../protocol/crypto/secrets.js';
import { RoundBody, type Opening } from '../../protocol/dcnet/round.js';
import { keysPerTicket, type Channel, type Group } from '../../protocol/group/group.js';
import type { Alarm } from '../../protocol/host/host.js';
import type { Peer } from '../../protocol/host/peer.js';
import { epochOf } from '../../protocol/setup/schedule.js';
import { scopeOf, type Scope } from '../../protocol/setup/scope.js';
import { at, equal, toHex, EMPTY } from '../../protocol/wire/bytes.js';
import { decode } from '../../protocol/wire/codec.js';
import { demand } from '../../protocol/wire/errors.js';
import type { Pseudonym, Round, Seat } from '../../protocol/wire/indices.js';
import { encodeAnswer, type FromClient, type ToClient, type Waiting } from '../../protocol/wire/messages.js';
import { NOT_WAITING } from '../../protocol/wire/waiting.js';
import type { SentSlot } from '../shared/mailbox.js';
import { BroadcastMeter, DELIVERY_OF, type DownstreamSetting } from './broadcast-meter.js';
import { ClientEpoch } from './epoch.js';
import { History, type Fork } from './history.js';
import { namesByKey } from './member-names.js';
import { RoundAssembler } from './round-assembler.js';
import { Tickets, type Prepared } from './tickets.js';
import { type RoundHost, JUDGING_MS, type Allowances } from './timing/allowances.js';
import { WAKE_UP_MS } from './timing/constants.js';
import { HandOver, type ReadPause } from './timing/hand-over.js';
import { Timekeeper, type LocalTimes } from './timing/timekeeper.js';
import type { TrafficGate } from './traffic-gate.js';

/**
 * The census tells a newcomer how many members have older flows: pseudonyms that get a record within so many rounds
 * of an opening are taken to have resumed some. It counts rounds and not time, since the relay could delay one client
 * and make two clients count differently. The relay holds a bare acknowledgement back for fewer than twenty rounds,
 * so that is the least, except on a channel so slow that an epoch has fewer.
 */
function censusRounds({ idlePaceMs, epochSeconds }: Channel): number {
  const least = Math.max(8, Math.min(20, Math.floor((1000 * epochSeconds) / idlePaceMs)));
  return Math.max(least, Math.min(48, Math.ceil(2400 / idlePaceMs)));
}

const NO_SLOTS: readonly (SentSlot | undefined)[] = [];

export interface ChannelOptions {
  readonly host: RoundHost;
  readonly relay: Peer<ToClient, FromClient>;
  readonly index: number;
  /** The file in force when the channel is joined. */
  readonly group: Group;
  /** Tickets go by this one. A relay that gets a newer file gives up the set-up that it began under the older. */
  readonly newestGroup: () => Group;
  /** One of the files that have been in force since, by its digest. */
  readonly groupOf: (digest: Uint8Array) => Group | undefined;
  readonly downstream: DownstreamSetting;
  readonly verifyShuffle: boolean;
  readonly buddies: readonly string[];
  readonly readPause: ReadPause;
  readonly allowances: Allowances;
  readonly gate: TrafficGate;
  /** With no evidence if the relay had put junk in place of a signature. */
  equivocated(evidence: Uint8Array | undefined): void;
}

export class ClientChannel {
  readonly meter: BroadcastMeter;
  waiting: Waiting = NOT_WAITING;
  position = { epoch: 0, round: 0, members: 0 };
  /** The file that the latest opening named: the same for all members, whichever of them has a newer one. */
  private group: Group;
  /** Of the latest opening that was read. */
  private cellSize = 0;
  private readonly tickets: Tickets;
  private readonly handOver: HandOver;
  private readonly timekeeper: Timekeeper;
  /** Set while a round that came early waits for its cut-off. */
  private early: Alarm | undefined;
  /** The relay said meanwhile that too few members are left. That round came first, and may be an opening. */
  private aloneAfterEarly = false;
  private following: { history: History; assembler: RoundAssembler } | undefined;
  private epoch: ClientEpoch | undefined;
  private census: { roundsLeft: number; heard: Set<Pseudonym> } | undefined;
  private lastCompared = -1;
  private lastAside = -1;
  /** Whether the next opening may mark this client as continuing. */
  private continues = false;

  constructor(private readonly options: ChannelOptions) {
    const { host, relay, index: channel, downstream, verifyShuffle } = options;
    this.group = options.group;
    this.tickets = new Tickets(host, relay, () => this.scopeIn(options.newestGroup()), verifyShuffle);
    this.handOver = new HandOver(host, options.readPause, options.allowances);
    this.timekeeper = new Timekeeper(host.clock, options.gate.clock, () => this.cellSize);
    this.meter = new BroadcastMeter(downstream, options.readPause.clock, (report) =>
      relay.send({ ...report, channel }),
    );
    relay.send({ type: 'join', channel, delivery: DELIVERY_OF[downstream], wantsChain: verifyShuffle });
  }

  handle(message: Extract<ToClient, { channel: number }>): void {
    switch (message.type) {
      case 'askTicket': {
        const group = this.options.newestGroup();
        return this.tickets.issue(message, keysPerTicket(group, at(group.channels, message.channel)));
      }
      case 'schedule':
        return this.tickets.accept(message);
      case 'discard':
        return this.tickets.discard(message.setup);
      case 'probe':
        return this.timekeeper.probed(message.time);
      case 'admit':
        return this.follow(message.run, message.round, message.key);
      case 'round':
        return this.assembler.whole(message.round, message.signed);
      case 'datagrams':
        return this.assembler.fromLink(message.datagrams);
      case 'trial':
        return this.meter.onTrial(message);
      case 'waiting':
        return this.wait(message);
      default:
        demand(this.epoch?.setup === message.setup, 'out-of-turn', 'blame for an epoch that is not running');
        this.following?.history.demandSigned();
        this.epoch.witness.handle(message);
    }
  }

  hear(datagram: Uint8Array): void {
    this.following?.assembler.fromBroadcast(datagram);
  }

  close(): void {
    this.early?.cancel();
    this.following?.assembler.close();
    this.meter.close();
    this.tickets.close();
    this.epoch?.close();
    this.options.gate.disconnected('link-lost');
  }

  private scopeIn(group: Group): Scope {
    return scopeOf(group, at(group.channels, this.options.index));
  }

  private get assembler(): RoundAssembler {
    demand(this.following, 'out-of-turn', 'a round came before this client was admitted');
    return this.following.assembler;
  }

  /**
   * A `waiting` message is outside the history, so a relay could send it to one client and watch for a reaction in
   * the slots. So this client answers the rest of the epoch with nothing, and no slot decodes. If it gives up its
   * flows, it also refuses to be marked as continuing, so that the others stop counting it.
   */
  private wait(waiting: Waiting): void {
    this.waiting = waiting;
    if (waiting.cause !== 'nothing' && this.epoch) this.epoch.silenced = true;
    if (waiting.cause === 'members') this.aloneOnceAnswered();
  }

  private aloneOnceAnswered(): void {
    this.aloneAfterEarly = this.early !== undefined;
    if (this.aloneAfterEarly) return;
    this.continues = false;
    this.judging(() => this.options.gate.disconnected('alone'));
  }

  /** Only a client with a lineage has anything to judge, so every client takes the same time over it (R10). */
  private judging(judge: () => void): void {
    const { host } = this.options;
    const began = host.clock.now();
    judge();
    host.sleepUntil(began + JUDGING_MS);
  }

  private follow(run: Uint8Array, first: Round, key: Uint8Array): void {
    const { readPause, relay, index: channel } = this.options;
    demand(!this.following, 'replayed', 'admitted twice');
    const history = new History(this.scopeIn(this.group), run, key);
    const assembler = new RoundAssembler(
      {
        clock: readPause.clock,
        meter: this.meter,
        take: (round, signed, overLink) => this.take(history, round, signed, overLink),
        again: (round, signed) => this.compare(history, round, signed),
        repair: (round, parts) => relay.send({ type: 'repair', channel, round, parts }),
      },
      run,
      first,
    );
    this.following = { history, assembler };
  }

  private take(history: History, round: Round, signed: Uint8Array, overLink: boolean): boolean {
    const { relay, gate, readPause } = this.options;
    // Several rounds can become whole with one datagram, and each must wait out the pause that the last one began.
    const reading = readPause.after(() => history.extend(round, signed, overLink));
    if (reading.type === 'unsigned') return false;
    if (reading.type === 'fork') {
      this.convict(history, reading);
      return true;
    }

    const body = decode(RoundBody, reading.body);
    this.checkShape(round, body);
    if (body.opening) this.meter.opening = round;
    if (body.opening) this.cellSize = this.tickets.scopeOf(body.opening).cellSize;
    const markedNew = body.opening !== undefined && this.tickets.markIn(body.opening) === 'new';
    const times = this.timekeeper.read(round, body, markedNew);
    if (times.cutoff <= gate.clock.now()) {
      this.answer(reading.history, body, times);
      return true;
    }

    // Applications may still write until the cut-off, and the slot must hold that too (R19).
    const { assembler } = this;
    assembler.pause();
    this.early = gate.clock.at(times.cutoff, () =>
      relay.onBehalf(() => {
        this.early = undefined;
        readPause.after(() => this.answer(reading.history, body, times));
        assembler.resume();
        if (this.aloneAfterEarly) readPause.after(() => this.aloneOnceAnswered());
      }),
    );
    return true;
  }

  private checkShape(round: Round, { records, aside, grants }: RoundBody): void {
    let last = -1;
    for (const { pseudonym } of records) {
      demand(pseudonym > last, 'invalid', 'two records for one pseudonym');
      last = pseudonym;
    }
    if (!aside) return;
    demand(grants.length === 0, 'invalid', 'an aside has grants');
    demand(round > this.lastAside + 1, 'invalid', 'one aside follows another');
    this.lastAside = round;
  }

  private answer(history: Uint8Array, body: RoundBody, times: LocalTimes): void {
    const { host, relay, index: channel, gate, readPause } = this.options;
    const { round, listed } = times;
    if (body.opening) this.open(body.opening, times);
    const { epoch, timekeeper } = this;
    demand(epoch, 'out-of-turn', 'the first round opens no epoch');
    if (listed) {
      this.judging(() => {
        gate.beginRound(times);
        gate.noticesListed(round, listed, at(this.group.channels, channel));
      });
    }

    const draft = body.aside ? undefined : epoch.draft(body.grants);
    if (!draft) timekeeper.readAside(times);
    gate.noteCutoff(times.cutoff);
    const began = host.clock.now();
    gate.beginRound(times, body.aside);
    let sent = NO_SLOTS;
    if (draft) {
      gate.handOutPseudonyms();
      const answer = epoch.answer(round, history, draft, began);
      const bytes = timekeeper.owesListing ? EMPTY : answer.bytes;
      relay.sendEncoded(
        encodeAnswer(channel, round, timekeeper.lagOf(times), timekeeper.takeAsideLag(), bytes),
      );
      sent = answer.sent;
    }

    this.position.round = round;
    const leftMs = this.handOver.around(body, epoch.pseudonyms.length, (records) => {
      gate.deliver(records, epoch.pseudonyms, sent);
      // A list that the group file does not allow is ignored and not refused: an honest relay sends one as soon as
      // it has a newer file, which members go by only from the next opening.
      if (body.destinations.length > 0 && this.group.coverRequests) gate.offer(body.destinations);
    });
    // Judged last, so that a stall during the hand-over counts. The notice must not show how long that took (R10).
    const notice = timekeeper.checkPunctual(times, leftMs + WAKE_UP_MS);
    if (notice) readPause.after(() => relay.send({ type: 'late', channel, notice }));
    // A client leaves its own pseudonym out of the census only if it has sent something. If it always did, junk to
    // a silent pseudonym would give its owner a lower count than everybody else, and so another policy (R9).
    // With several pseudonyms it leaves none out, or junk to one would decide whether its other personas begin (R20).
    if (this.census) {
      const addressees = body.records.map((record) => record.pseudonym);
      const own = epoch.pseudonyms.length === 1 && gate.spokenAs(0) ? epoch.pseudonyms[0] : undefined;
      this.count(addressees.filter((each) => each !== own));
    }
    gate.endRound();
  }

  private open(opening: Opening, times: LocalTimes): void {
    const prepared = this.tickets.take(opening.schedule);
    try {
      this.enter(opening, prepared, times);
    } catch (error) {
      eraseSecrets(prepared);
      throw error;
    }
  }

  private enter(opening: Opening, prepared: Prepared, times: LocalTimes): void {
    const { host, relay, index, gate } = this.options;
    const { marks, restart } = opening;
    const { schedule, seat } = prepared;
    const mark = marks[seat];
    demand(
      marks.length === schedule.tickets.length && mark !== 'absent',
      'invalid',
      'an opening omits this client',
    );
    demand(
      mark === 'new' || this.continues,
      'invalid',
      'marked as continuing a history that it does not hold',
    ); // R13
    const members = marks.flatMap((each, other) => (each === 'absent' ? [] : [other as Seat]));
    const epoch = epochOf(prepared.scope, schedule, members, prepared.id);

    const group = this.options.groupOf(opening.group);
    demand(
      group && group.serial >= this.group.serial,
      'invalid',
      'an opening names a group file that is not in force',
    );
    // The file names the guards, so the relay cannot open an older schedule, which lacks one, under a newer file (R1).
    demand(
      equal(prepared.scope.id, this.scopeIn(group).id),
      'invalid',
      'an opening names a schedule that was made under another group file',
    );
    this.group = group;
    this.continues = true;
    this.following?.history.takePlace(members.indexOf(seat));
    const channel = at(group.channels, index);
    const roster = namesByKey(group, channel, prepared.bindings, this.options.buddies);
    const names = (seats: Seat[]): Set<string> =>
      new Set(seats.flatMap((other) => roster.get(toHex(at(schedule.tickets, other).identity)) ?? []));

    this.epoch?.close();
    this.epoch = new ClientEpoch(host, relay, epoch, prepared, gate, this.options.allowances);
    this.epoch.silenced = this.waiting.cause !== 'nothing';
    const membership = {
      members: names(members),
      continuing: names(members.filter((other) => marks[other] === 'continuing')),
      markedNew: mark === 'new',
      restart,
      restartMs: 1000 * channel.restartSeconds,
    };
    const keys = { ...this.epoch.ownerKeys(), idlePaceMs: channel.idlePaceMs };
    this.judging(() => {
      gate.beginRound(times);
      gate.beginEpoch(membership, keys);
    });
    this.position = { ...this.position, epoch: opening.epoch, members: members.length };
    this.census = { roundsLeft: censusRounds(channel), heard: new Set() };
  }

  private count(addressees: readonly Pseudonym[]): void {
    const { census } = this;
    if (!census) return;
    for (const pseudonym of addressees) census.heard.add(pseudonym);
    if (--census.roundsLeft > 0) return;
    this.census = undefined;
    // Members are left out only if they cannot have a spare pseudonym, however the busy ones are shared among them.
    const spare = (this.epoch?.pseudonyms.length ?? 1) - 1;
    this.options.gate.counted(Math.max(0, census.heard.size - spare * this.position.members));
  }

  /** Looks for a fork in a second copy of a round. Anyone can forge copies, so each round gets one signature check. */
  private compare(history: History, round: Round, signed: Uint8Array): void {
    if (round <= this.lastCompared || !history.differs(round, signed)) return;
    this.lastCompared = round;
    const fork = history.compare(round, signed);
    if (fork) this.convict(history, fork);
  }

  private convict({ run }: History, { proof }: Fork): void {
    this.options.equivocated(proof && makeEquivocation(this.group, this.options.index, run, ...proof));
  }
}
