/**
 * Congestion control for one channel, as the rounds see it. They report what happens (`on…`) and ask when the
 * next round may leave and what it may carry. A controller sees times and sizes only: it holds no key, sends
 * nothing and sets no alarm. `DelayController` is the implementation, and `TUNING` has its numbers.
 *
 * An aside is a small round that grants no slot and that nobody answers. It delivers a reply without making
 * every member compute and send an answer.
 */

/** What the running epoch has waiting. */
export interface Demand {
  /**
   * What the next round is needed for, from most pressing to least: data is waiting; a pseudonym was active a
   * moment ago and holds a standing grant; some flow is open but quiet; nothing is open.
   */
  readonly need: 'data' | 'standing' | 'open' | 'idle';
  /** Something is waiting that an aside cannot serve, such as a pseudonym's upstream backlog. */
  readonly needsAnswers: boolean;
  /** Upstream data has just gone to the exit, and its reply has not come yet. */
  readonly expectsReply: boolean;
  /** More than one pseudonym is active. */
  readonly shared: boolean;
  /** The downstream bytes that are waiting, without the packets that are larger than `largest`. */
  urgentBytes(largest?: number): number;
}

export interface Departure {
  readonly kind: 'round' | 'aside';
  /** The earliest time at which it may leave, which may have passed. */
  readonly at: number;
}

/** What a round may carry. */
export interface Budget {
  /** The round's share of the congestion window, from which the limits below follow. */
  readonly windowBytes: number;
  /** Downstream bytes, in all records together. */
  readonly recordBytes: number;
  /** Upstream bytes, in the answers of all members together. */
  readonly answerLanBytes: number;
  /** The expected time between rounds, over which a steady sender gathers data for its next slot. */
  readonly periodMs: number;
}

export interface AsideBudget {
  readonly recordBytes: number;
  /** A larger packet waits for an ordinary round. */
  readonly largestPacket: number;
}

export interface RoundSize {
  readonly members: number;
  /** The downstream message. */
  readonly signedBytes: number;
  /** One member's answer. */
  readonly answerBytes: number;
  readonly largestRecord: number;
  readonly largestSlot: number;
}

export interface SentRound {
  readonly round: number;
  readonly size: RoundSize;
  readonly budget: Budget;
  /** What sending it put on the LAN: the broadcast, and each copy that went over a link. */
  readonly lanBytes: number;
  /** Data was waiting when it was planned. Otherwise it only asks whether anybody has some. */
  readonly forData: boolean;
}

export interface Outcome {
  /**
   * Every member answered, and none after a gap. Otherwise its times say nothing about the LAN. A late member's empty
   * answer counts: a queue makes rounds late, and would otherwise hide itself.
   */
  readonly whole: boolean;
  /** Some member lost a part of its broadcast and asked for it again. */
  readonly repaired: boolean;
}

export interface CongestionController<Member> {
  /**
   * When the next round may leave, or undefined until one in flight has settled. `unconfirmed` is the number
   * of rounds, asides included, that some member may still lack.
   */
  nextDeparture(demand: Demand, unconfirmed: number): Departure | undefined;
  /**
   * An epoch's opening round does not wait for its departure time, but must stay within the bound on rounds.
   */
  mayOpenEpoch(unconfirmed: number): boolean;
  budget(members: number): Budget;
  readonly asideBudget: AsideBudget;

  /** `remaining` is the demand that is left after this round has taken its part. */
  onSent(sent: SentRound, remaining: Demand, now: number): void;
  onAsideSent(lanBytes: number, now: number): void;
  /** `tooSlow`: this member has long been so much slower than the others that it should be dropped. */
  onAnswer(member: Member, round: number, rttMs: number, now: number): { tooSlow: boolean };
  /** The oldest round in flight awaits no more answers. */
  onSettled(outcome: Outcome, now: number): void;
  /**
   * Reports how many bytes of upstream packets the round that settled last held. They have just gone to the
   * exit, so the next round may wait a moment in order to carry their replies.
   */
  onDecoded(upstreamBytes: number, now: number): void;
  onMemberLeft(member: Member): void;

  /** How long after sending a missing answer suggests that the end of the broadcast was lost. */
  readonly tailLossTimeoutMs: number;
  /** How long a slow path may need for an answer. No member is dropped sooner, even if `Waits` would allow it. */
  answerTimeoutMs(now: number): number;
  /** How long a weak link may need to get through all that was sent, up to the oldest round in flight. */
  readonly oldestExcusedMs: number;
}
