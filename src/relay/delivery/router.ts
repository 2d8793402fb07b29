/**
 * Decides how each round of one channel travels. It gathers the measurements, from trials of the broadcast, from
 * misses and from the times of answers, and hands them to `choose`. It is told a round's size and never its content,
 * so the choice cannot depend on whose data the round holds.
 */
import { blankDatagram, HEADER_BYTES } from '../../protocol/dcnet/datagram.js';
import type { Alarm, Clock } from '../../protocol/host/host.js';
import type { Of } from '../../protocol/wire/codec.js';
import type { Round } from '../../protocol/wire/indices.js';
import { MAX_ROUNDS_IN_FLIGHT } from '../../protocol/wire/limits.js';
import type { FromClient } from '../../protocol/wire/messages.js';
import type { ChannelClient } from '../members/links.js';
import type { Medium } from '../rounds/downstream.js';
import { choose, expansionOf, isSmall, type Lan, type Receiver } from './chooser.js';
import { MemberPath } from './member-path.js';
import { allCopied, type Route, type Traits } from './route.js';
import { LargeTrials, LossTrials, median, RateTrials } from './trials.js';
import { DELIVERY } from './tuning.js';

const KEPT_ROUNDS = 2 * MAX_ROUNDS_IN_FLIGHT;
const KEPT_TRIALS = 8;
/** Rounds whose sizes differ by less than this factor share a choice. */
const SIZE_STEP = Math.SQRT2;

export type DeliveryReport = Of<FromClient, 'heard'> | Of<FromClient, 'missed'>;

interface Sent {
  readonly round: Round;
  readonly bytes: number;
  readonly route: Route<ChannelClient>;
}

interface Trial {
  readonly number: number;
  readonly kind: 'loss' | 'rate' | 'large';
  readonly datagrams: number;
  /** How long the relay itself took to send each datagram. */
  readonly sendingMs: number;
}

export class Router {
  private paths = new Map<ChannelClient, MemberPath>();
  private readonly sent: Sent[] = [];
  private readonly trials: Trial[] = [];
  private nextTrial = 0;
  private readonly lossTrials = new LossTrials();
  private readonly rateTrials = new RateTrials();
  private readonly largeTrials = new LargeTrials();
  private lossAlarm: Alarm | undefined;
  private sizeAlarm: Alarm | undefined;
  /** By class of size, and by whether anybody waits. */
  private readonly choices = new Map<number, Route<ChannelClient>>();
  private chosenAt = -Infinity;
  private lossy = false;
  private copies = { roundsInARow: 0, msPerByte: 0, at: -Infinity };

  constructor(
    private readonly clock: Clock,
    private readonly medium: Medium,
  ) {}

  /** These are the members from the next round on. A newcomer is sent copies until it has passed its trials. */
  seat(members: readonly ChannelClient[]): void {
    const newcomers = members.some((member) => member.delivery === 'auto' && !this.paths.has(member));
    this.paths = new Map(members.map((member) => [member, this.paths.get(member) ?? new MemberPath()]));
    this.choices.clear();
    if (!newcomers) return;
    this.lossTrials.onNewcomer();
    this.scheduleLossTrial();
  }

  /** An opening goes by link alone, since new members do not listen yet. */
  route(round: Round, { bytes, opening, unhurried }: Traits): Route<ChannelClient> {
    const route = opening ? allCopied([...this.paths.keys()]) : this.routeFor(bytes, unhurried);
    this.sent[round % KEPT_ROUNDS] = { round, bytes, route };
    return route;
  }

  onAnswer(member: ChannelClient, round: Round, sentAt: number, now: number): void {
    const path = this.paths.get(member);
    const sent = this.sent[round % KEPT_ROUNDS];
    if (!path || sent?.round !== round) return;
    const { bytes, route } = sent;
    const reached = route.listeners.length > 0 && !path.deaf;
    const loads = reached ? expansionOf(route) + Number(route.copied.includes(member)) : 1;
    path.onAnswer(bytes < DELIVERY.weak.fromBytes ? 0 : loads * bytes, sentAt, now);
  }

  /** The broadcast of this round did not do for this member. */
  onMiss(member: ChannelClient, round: Round): void {
    const path = this.paths.get(member);
    const sent = this.sent[round % KEPT_ROUNDS];
    if (!path || sent?.round !== round || round <= path.lastMissed) return;
    if (!sent.route.listeners.includes(member)) return;
    const now = this.clock.now();
    path.lastMissed = round;
    if (sent.route.large) {
      path.hearsLarge = false;
      this.largeTrials.onFailure(now);
      this.choices.clear();
    } else if (member.delivery === 'auto' && isSmall(sent.bytes, this.medium.datagramSize)) {
      path.onUnexpectedMiss(now);
      this.choices.clear();
    }
    if (member.delivery === 'auto') this.hastenLossTrial();
  }

  onReport(member: ChannelClient, report: DeliveryReport): void {
    if (report.type === 'missed') this.onMiss(member, report.round);
    else this.onHeard(member, report);
  }

  /** A report of a trial that is forgotten or was never made is ignored. */
  private onHeard(member: ChannelClient, report: Of<FromClient, 'heard'>): void {
    const path = this.paths.get(member);
    const trial = this.trials[report.trial % KEPT_TRIALS];
    if (!path || trial?.number !== report.trial || trial.number <= path.lastTrial) return;
    path.lastTrial = trial.number;
    const heard = Math.min(report.datagrams, trial.datagrams);
    if (trial.kind === 'loss') {
      const sudden = path.onLossTrial(trial.datagrams, heard);
      // If nobody loses anything now, further trials soon let earlier losses be forgotten.
      const mending =
        !path.poor &&
        path.loss > 0 &&
        [...this.paths.values()].every((each) => each.poor || !each.lostOfLate);
      if (sudden || mending || path.onProbation) this.hastenLossTrial();
    } else if (trial.kind === 'large') {
      path.hearsLarge = heard > 0;
      if (heard === 0) this.largeTrials.onFailure(this.clock.now());
    } else if (2 * heard >= trial.datagrams) {
      const spacingMs = Math.max(0, report.spacing / 10 - trial.sendingMs);
      this.rateTrials.onSample(
        trial.number,
        spacingMs / (this.medium.datagramSize + DELIVERY.overhead.datagramBytes),
      );
    }
    this.choices.clear();
  }

  /** No round goes out with this member in it again. */
  remove(member: ChannelClient): void {
    this.paths.delete(member);
    this.choices.clear();
  }

  stop(): void {
    this.lossAlarm?.cancel();
    this.sizeAlarm?.cancel();
  }

  private routeFor(bytes: number, unhurried: boolean): Route<ChannelClient> {
    const { datagramSize, largeDatagramSize, broadcast } = this.medium;
    const now = this.clock.now();
    if (!broadcast) return allCopied([...this.paths.keys()]);
    if (now - this.chosenAt > DELIVERY.choiceHoldsMs) this.choices.clear();
    if (this.choices.size === 0) this.chosenAt = now;
    // The steps are counted from a full datagram, so that no class holds both small and large rounds.
    const room = datagramSize - HEADER_BYTES;
    const sizeClass = Math.ceil(Math.log(bytes / room) / Math.log(SIZE_STEP));
    const key = 2 * sizeClass + Number(unhurried);
    let route = this.choices.get(key);
    if (!route) {
      const receivers = this.receivers(now);
      route = choose(
        { bytes: Math.floor(room * SIZE_STEP ** sizeClass), unhurried },
        receivers,
        this.lan(now),
      );
      const plain = route.listeners.length > 0 && expansionOf(route) === 1;
      const mayBeLarge = plain && largeDatagramSize !== undefined && bytes > room && !this.lossy;
      const large = mayBeLarge && route.listeners.every((member) => this.paths.get(member)?.hearsLarge);
      this.choices.set(key, (route = { ...route, large }));
      const worthTrying = mayBeLarge && !large && bytes >= DELIVERY.largeTrial.fromBytes;
      if (!isSmall(bytes, datagramSize))
        this.trySizes(receivers, worthTrying && !receivers.some(({ weakMsPerByte }) => weakMsPerByte), now);
    }
    if (!isSmall(bytes, datagramSize))
      this.copies.roundsInARow = route.listeners.length > 0 ? 0 : this.copies.roundsInARow + 1;
    return route;
  }

  private receivers(now: number): Receiver<ChannelClient>[] {
    const commonLoss = this.commonLoss();
    const lossy = commonLoss > DELIVERY.assumed.lossyFrom;
    if (lossy !== this.lossy) this.rateTrials.forget();
    this.lossy = lossy;
    const weakFrom = DELIVERY.weak.perMedian * (this.medianMsPerByte(now) ?? Infinity);
    return [...this.paths].map(([member, path]) => {
      const trusted = member.delivery === 'auto' && !path.onProbation && !path.poor;
      const msPerByte = path.msPerByte(now) ?? 0;
      return {
        member,
        loss: trusted ? Math.max(path.loss, commonLoss) : undefined,
        insists: member.delivery === 'broadcast',
        weakMsPerByte: msPerByte > weakFrom ? msPerByte : undefined,
        outOfReach: path.deaf,
      };
    });
  }

  /**
   * One member's few trials can miss a loss that all share, so nobody is taken to lose less than the average. The worst
   * member is left out of that, so it cannot raise it by lying.
   */
  private commonLoss(): number {
    const losses = [...this.paths]
      .filter(([{ delivery }, path]) => delivery === 'auto' && !path.poor)
      .map(([, { loss }]) => loss);
    if (losses.length < 2) return 0;
    return (losses.reduce((sum, loss) => sum + loss) - Math.max(...losses)) / (losses.length - 1);
  }

  private medianMsPerByte(now: number): number | undefined {
    return median([...this.paths.values()].flatMap((path) => path.msPerByte(now) ?? []));
  }

  private lan(now: number): Lan {
    const { assumed, copyRate } = DELIVERY;
    const { copies } = this;
    const measured = copies.roundsInARow >= copyRate.rounds ? this.medianMsPerByte(now) : undefined;
    if (measured !== undefined)
      this.copies = { roundsInARow: 0, msPerByte: measured / this.paths.size, at: now };
    const broadcastMsPerByte =
      this.rateTrials.msPerByte ?? (this.lossy ? assumed.lossyMsPerByte : assumed.cleanMsPerByte);
    const fresh = now - this.copies.at < copyRate.holdsMs;
    return {
      datagramSize: this.medium.datagramSize,
      broadcastMsPerByte,
      copyMsPerByte: fresh ? this.copies.msPerByte : assumed.copyMsPerByte,
    };
  }

  private hastenLossTrial(): void {
    this.lossTrials.hasten();
    this.scheduleLossTrial();
  }

  /** Once everybody is known to hear everything, the rounds themselves show any change, and the trials stop. */
  private scheduleLossTrial(): void {
    const { clock, lossTrials } = this;
    if (!this.medium.broadcast) return;
    this.lossAlarm?.cancel();
    this.lossAlarm = clock.after(lossTrials.dueAt(clock.now()) - clock.now(), () => {
      const asked = [...this.paths].filter(([{ delivery }]) => delivery === 'auto');
      if (asked.length === 0) return;
      const members = asked.map(([member]) => member);
      this.sendTrial('loss', DELIVERY.lossTrial, HEADER_BYTES, members);
      lossTrials.onSent(clock.now());
      if (asked.some(([, path]) => path.onProbation || path.loss > 0)) this.scheduleLossTrial();
    });
  }

  /** Sends a trial of the rate or of a large datagram if one is due, just behind the round that is being routed. */
  private trySizes(receivers: readonly Receiver<ChannelClient>[], wantsLarge: boolean, now: number): void {
    const { rateTrials, largeTrials, medium } = this;
    const large = wantsLarge && largeTrials.isDue(now) ? medium.largeDatagramSize : undefined;
    const asked = receivers.flatMap(({ member, loss, insists }) =>
      insists || loss !== undefined ? member : [],
    );
    if (this.sizeAlarm || asked.length === 0 || !(large || rateTrials.isDue(now))) return;
    this.sizeAlarm = this.clock.after(0, () => {
      this.sizeAlarm = undefined;
      if (large && !rateTrials.isDue(now)) {
        this.sendTrial('large', { datagrams: 1, ...DELIVERY.largeTrial }, large, asked);
        largeTrials.onSent(now);
      } else {
        rateTrials.onSent(
          this.sendTrial('rate', DELIVERY.rateTrial, medium.datagramSize, asked),
          asked.length,
          now,
        );
      }
    });
  }

  /** Returns the trial's number. */
  private sendTrial(
    kind: Trial['kind'],
    { datagrams, waitMs }: { datagrams: number; waitMs: number },
    size: number,
    asked: readonly ChannelClient[],
  ): number {
    const { run, channel, broadcast, totals } = this.medium;
    const number = this.nextTrial++;
    const train = Array.from({ length: datagrams }, (_, part) =>
      blankDatagram(run, { round: number as Round, part, parts: 0 }, size),
    );
    const began = this.clock.now();
    broadcast?.(channel, train);
    const sendingMs = (this.clock.now() - began) / datagrams;
    totals.broadcastBytes += datagrams * size;
    this.trials[number % KEPT_TRIALS] = { number, kind, datagrams, sendingMs };
    for (const { link } of asked)
      link.peer.send({ type: 'trial', channel, trial: number, datagrams, waitMs });
    return number;
  }
}
