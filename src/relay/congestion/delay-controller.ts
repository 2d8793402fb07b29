/**
 * Congestion control by queue delay: the time that answers take beyond each member's own base RTT. That grows
 * when the LAN or the machines fill up, and does not grow with distance.
 *
 * Ordinary rounds set the spacing of rounds (`spacing.ts`). Two windows bound the bytes in flight: one for what the
 * members share (`window.ts`), and one for the slowest member's own link (`link-window.ts`). This file takes the
 * measurements, and decides when the next round leaves.
 */
import type { Channel } from '../../protocol/group/group.js';
import { at } from '../../protocol/wire/bytes.js';
import type { Budget, CongestionController, Demand, Departure, Outcome, SentRound } from './controller.js';
import { LinkWindow, type LinkLoad, type OwnDelay } from './link-window.js';
import { weigh } from './load.js';
import { MemberRtt } from './member-rtt.js';
import { PathEstimate, type Sample } from './path.js';
import { spacingFor, type Spacing } from './spacing.js';
import { BYTES_PER_MS_AT_ONE_MBPS, TUNING } from './tuning.js';
import { CongestionWindow, type Load } from './window.js';

interface Answer<Member> {
  readonly member: Member;
  readonly rttMs: number;
  readonly queueDelayMs: number;
}

interface InFlight<Member> {
  readonly round: number;
  readonly sentAt: number;
  readonly load: Load;
  readonly linkLoad: LinkLoad;
  readonly forData: boolean;
  /** It was small, and no other round was in flight when it left. */
  readonly alone: boolean;
  /** In the order of arrival, in which the RTTs rise. */
  readonly answers: Answer<Member>[];
}

const median = <T>(sorted: readonly T[]): T => at(sorted, (sorted.length - 1) >> 1);

/** How long the weakest link that is kept may need for this round and all that was in flight before it. */
function excusedMs({ flightBytes }: LinkLoad): number {
  const { leastMbps, mostExcusedMs } = TUNING.slowMember;
  return Math.min(mostExcusedMs, flightBytes / (BYTES_PER_MS_AT_ONE_MBPS * leastMbps));
}

export class DelayController<Member> implements CongestionController<Member> {
  readonly asideBudget = TUNING.aside;
  private readonly rtts = new Map<Member, MemberRtt>();
  private readonly path = new PathEstimate();
  private readonly window = new CongestionWindow();
  private readonly linkWindow = new LinkWindow<Member>();
  private readonly inFlight: InFlight<Member>[] = [];
  private lastSentAt = -Infinity;
  private lastFullRound = -1;
  /**
   * The last round left data behind, or gave a pseudonym as much as one round can. Either way more is likely
   * to be waiting, so `nextDeparture` allows one more round in flight for it.
   */
  private backlogged = false;
  /** Set while the latest round is an aside: when the members should have read it. */
  private asideReadAt: number | undefined;
  /**
   * When a round last brought upstream data, and how many rounds in a row have. The wait for the exit's
   * replies counts from that time, and the number tells a stream from a single request (see `repliesAt`).
   */
  private upstream = { at: -Infinity, roundsInARow: 0 };
  /** When the LAN will have carried all that was sent, at the channel's rate limit. */
  private lanFreeAt = 0;

  /** The settings are read at each use, since a new group file may change them. */
  constructor(private readonly settings: () => Pick<Channel, 'paceMs' | 'idlePaceMs' | 'lanMbps'>) {}

  nextDeparture(demand: Demand, unconfirmed: number): Departure | undefined {
    const { inFlight, spacing } = this;
    if (unconfirmed >= spacing.maxUnconfirmed) return undefined;
    const rateAllowsAt = this.lanFreeAt - TUNING.rateLimit.burstMs;
    const repliesAt = this.repliesAt(demand);
    if (this.wantsAside(demand)) return { kind: 'aside', at: Math.max(repliesAt, rateAllowsAt) };

    // Data may have one more round in flight than the depth, if it is a lone piece or a backlog. A steady
    // stream may not: it has data for every round, so the extra one would only stand in a queue.
    const { need } = demand;
    const lone = need === 'data' && !inFlight.some(({ forData }) => forData);
    const flatOut = need === 'data' && this.backlogged;
    const urgent = lone || flatOut;
    if (inFlight.length >= spacing.depth + Number(urgent)) return undefined;
    if (inFlight.length > 0 && this.linkWindow.freeBytes <= 0) return undefined;

    const { idlePaceMs } = this.settings();
    const { openShareOfIdle, pipelinedRounds } = TUNING.spacing;
    const leastMs = { data: 0, standing: 0, open: idlePaceMs * openShareOfIdle, idle: idlePaceMs };
    let pauseMs = lone ? spacing.gapMs : Math.max(spacing.intervalMs, leastMs[need]);
    if (urgent && inFlight.length < pipelinedRounds) pauseMs = 0;
    // Space out bulk while others are active. Sent back to back, it would fill the depth at once, and no
    // round could then collect their data until the first had come back.
    if (flatOut && inFlight.at(-1)?.load.yields) pauseMs = Math.max(pauseMs, spacing.bulkIntervalMs);
    const waitUntil = urgent && inFlight.length > 0 ? 0 : repliesAt;
    return {
      kind: 'round',
      at: Math.max(this.lastSentAt + pauseMs, waitUntil, this.asideReadAt ?? 0, rateAllowsAt),
    };
  }

  mayOpenEpoch(unconfirmed: number): boolean {
    return unconfirmed <= this.spacing.maxUnconfirmed;
  }

  budget(members: number): Budget {
    const { pacingGain, maxWindowShare, minBytes, maxRecordBytes, floor } = TUNING.budget;
    const { window, linkWindow, path } = this;
    const { intervalMs, periodMs } = this.spacing;
    const { lanMbps } = this.settings();
    const share = Math.min(maxWindowShare, (pacingGain * intervalMs) / (path.baseRttMs + intervalMs));
    const paced = Math.min(window.bytes * share, window.freeBytes);
    const rateLimit = lanMbps > 0 ? BYTES_PER_MS_AT_ONE_MBPS * lanMbps * intervalMs : Infinity;
    const floorMs = Math.min(periodMs, floor.maxMs);
    const allowed = Math.min(rateLimit, Math.max(floor.downPerMs * floorMs, paced));
    const windowBytes = Math.max(minBytes, Math.floor(allowed));
    const answerLanBytes = Math.max(
      TUNING.load.answerBytesPerBroadcastByte * windowBytes,
      members * (floor.upPerMs * floorMs),
    );
    const onLink = Math.min(linkWindow.bytes * share, linkWindow.freeBytes);
    const linkBytes = Math.max(TUNING.linkWindow.leastBudgetBytes, Math.floor(onLink));
    return {
      windowBytes,
      recordBytes: Math.min(windowBytes, maxRecordBytes, linkBytes),
      answerLanBytes: Math.min(answerLanBytes, members * linkBytes),
      periodMs,
    };
  }

  onSent({ round, size, budget, lanBytes, forData }: SentRound, remaining: Demand, now: number): void {
    const { bytes, full, dominated, saturated } = weigh(size, budget.windowBytes);
    this.backlogged = saturated || remaining.need === 'data';
    if (full) this.lastFullRound = round;
    const bulk = this.lastFullRound >= (this.inFlight[0]?.round ?? round);
    const load = { bytes, bulk, yields: dominated && remaining.shared };
    const { overheadBytes, leastBudgetBytes } = TUNING.linkWindow;
    const linkLoad = this.linkWindow.add(
      overheadBytes + size.signedBytes + size.answerBytes,
      load.yields,
      now,
    );
    const alone = this.inFlight.length === 0 && (!bulk || budget.recordBytes <= leastBudgetBytes);
    this.inFlight.push({ round, sentAt: now, load, linkLoad, forData, alone, answers: [] });
    this.window.add(load);
    this.lastSentAt = now;
    this.asideReadAt = undefined;
    this.chargeRateLimit(lanBytes + size.members * size.answerBytes, now);
  }

  onAsideSent(lanBytes: number, now: number): void {
    const { maxPauseMs, pausePerQueueDelay } = TUNING.aside;
    this.chargeRateLimit(lanBytes, now);
    this.asideReadAt = now + Math.min(maxPauseMs, pausePerQueueDelay * this.path.ordinaryQueueDelayMs);
  }

  onAnswer(member: Member, round: number, rttMs: number, now: number): { tooSlow: boolean } {
    const index = this.inFlight.findIndex((each) => each.round === round);
    const { answers, load, linkLoad } = at(this.inFlight, index);
    let rtt = this.rtts.get(member);
    if (!rtt) {
      this.rtts.set(member, (rtt = new MemberRtt()));
      this.linkWindow.onNewMember();
    }
    answers.push({ member, rttMs, queueDelayMs: rtt.measure(rttMs) });
    const medianRttMs = median(answers).rttMs;
    const ownRttMs = rttMs - excusedMs(linkLoad);
    const stalling = !load.bulk && rtt.keepsStalling(ownRttMs, medianRttMs, now);
    return { tooSlow: rtt.staysSlow(ownRttMs, medianRttMs, now) || stalling };
  }

  onSettled({ whole, repaired }: Outcome, now: number): void {
    const { window, linkWindow, path } = this;
    const settled = at(this.inFlight, 0);
    const { load, linkLoad } = settled;
    this.inFlight.shift();
    const { inUse } = window.remove(load);
    linkWindow.remove(linkLoad);
    if (!whole) return;
    const { sample, ownDelays } = this.measure(settled, now);
    path.update(sample, window.classify(load).ordinary, now);
    linkWindow.steer(linkLoad, ownDelays, now);
    if (!load.bulk) return;
    const { ordinaryQueueDelayMs } = path;
    window.steer(load, { queueDelayMs: sample.queueDelayMs, ordinaryQueueDelayMs, repaired, inUse });
  }

  onDecoded(upstreamBytes: number, now: number): void {
    if (upstreamBytes > 0) this.upstream = { at: now, roundsInARow: this.upstream.roundsInARow + 1 };
    else this.upstream.roundsInARow = 0;
  }

  onMemberLeft(member: Member): void {
    this.rtts.delete(member);
    this.linkWindow.onMemberLeft(member);
  }

  get tailLossTimeoutMs(): number {
    return this.path.tailLossTimeoutMs;
  }

  answerTimeoutMs(now: number): number {
    return this.path.answerTimeoutMs(now);
  }

  get oldestExcusedMs(): number {
    const [oldest] = this.inFlight;
    return oldest ? excusedMs(oldest.linkLoad) : 0;
  }

  private get spacing(): Spacing {
    return spacingFor(this.path, this.settings().paceMs);
  }

  /** Upstream data is arriving in every round. */
  private get streaming(): boolean {
    return this.upstream.roundsInARow > 1;
  }

  private get asidesPay(): boolean {
    return this.path.ordinaryQueueDelayMs >= TUNING.aside.fromQueueDelayMs;
  }

  /**
   * Until when the next round waits for the exit's replies to the data that the last one brought. The dearer
   * a round is, the longer a reply that just misses it is delayed, and so the longer it pays to wait.
   *
   * While data arrives in every round, wait even if a reply is queued. It may belong to the previous round,
   * and sending now would keep every reply one round late.
   */
  private repliesAt({ expectsReply }: Demand): number {
    if (!expectsReply && !this.streaming) return 0;
    const { maxMs, divisor } = TUNING.replyWait;
    return this.upstream.at + Math.min(maxMs, this.path.ordinaryQueueDelayMs / divisor);
  }

  /**
   * An aside takes small replies that are all there is to send, or that would otherwise wait behind bulk. A
   * stream gets none: it needs an answered round at every step anyway, so asides would only add messages.
   */
  private wantsAside(demand: Demand): boolean {
    if (this.asideReadAt !== undefined || !this.asidesPay || demand.needsAnswers) return false;
    const { largestPacket } = TUNING.aside;
    const small = demand.urgentBytes(largestPacket);
    if (small === 0 || small > largestPacket) return false;
    const large = demand.urgentBytes() - small;
    return this.backlogged ? large > TUNING.load.bulkRecordBytes : large === 0 && !this.streaming;
  }

  /** Also raises the members' base RTTs, if the round was alone. */
  private measure(
    { answers, alone, sentAt }: InFlight<Member>,
    now: number,
  ): { sample: Sample; ownDelays: Map<Member, OwnDelay> } {
    const queueDelaysMs = answers.map((answer) => answer.queueDelayMs).sort((a, b) => a - b);
    const medianMs = median(queueDelaysMs);
    // Members that share a medium or a processor are served in turn, so the last waits twice as long as the median.
    const sharedMs = TUNING.spacing.workPerQueueDelay * medianMs;
    const ownDelays = new Map<Member, OwnDelay>();
    let [baseRttMs, minRttMs] = [0, 0];
    for (const { member, rttMs, queueDelayMs } of answers) {
      const rtt = this.rtts.get(member);
      if (!rtt) continue;
      const ownDelayMs = Math.max(0, queueDelayMs - sharedMs);
      ownDelays.set(member, { ownDelayMs, otherMs: rttMs - ownDelayMs, at: sentAt + rttMs });
      if (alone) rtt.raiseBase(at(queueDelaysMs, 0), ownDelayMs);
      baseRttMs = Math.max(baseRttMs, rtt.baseRttMs);
      minRttMs = Math.max(minRttMs, rtt.minRttMs);
    }
    return { sample: { baseRttMs, minRttMs, queueDelayMs: medianMs, roundMs: now - sentAt }, ownDelays };
  }

  private chargeRateLimit(lanBytes: number, now: number): void {
    const { lanMbps } = this.settings();
    if (lanMbps <= 0) return;
    this.lanFreeAt = Math.max(this.lanFreeAt, now) + lanBytes / (BYTES_PER_MS_AT_ONE_MBPS * lanMbps);
  }
}
