/**
 * When and how much a tunnel is likely to send next, from the times and sizes of its latest messages. The relay sees
 * those anyway. A habit decides only grants and the times of rounds, so a wrong guess costs time and nothing else.
 */
import { KIB } from '../../protocol/flows/limits.js';

/** A message that follows the tunnel's last data within this time is taken for a reaction to it. */
export const REACTION_WINDOW_MS = 1000;
/**
 * How long after data a reaction is expected. Each reaction raises it to `headroom` times its own delay, and to
 * `afterReactionMs` at least. It decays slowly with quicker reactions, and fast when none came.
 */
const REACH = {
  firstMs: 200,
  leastMs: 30,
  afterReactionMs: 100,
  headroom: 1.5,
  decay: 7 / 8,
  decayUnused: 1 / 4,
};

/** Each smaller message shrinks the remembered size by `decay`. It is trusted after `knownAfter` messages. */
const SIZE = { mostBytes: 4 * KIB, decay: 7 / 8, knownAfter: 4 };

/**
 * A beat is a run of `least` to `most` intervals between messages that differ by no more than `spreadEach` of the
 * shortest for each of them. So a short run must be more even, as chance makes many. Below `leastMs` nothing is saved
 * by pausing. The next message is expected within the run's range, widened by the margins.
 */
const BEAT = { least: 3, most: 8, spreadEach: 0.04, leastMs: 60, marginMs: 10, marginShare: 0.02 };

/** The time in which the next message of a steady beat is expected. */
export interface Beat {
  readonly from: number;
  readonly to: number;
}

export class Habit {
  /** When it last sent or received data. */
  activeAt = -Infinity;
  /** How long after that it is likely to react. */
  reachMs: number = REACH.firstMs;
  /** A decaying maximum of the sizes of its messages. */
  usualBytes = 0;
  private messages = 0;
  private sentAt = -Infinity;
  /** Between its latest messages, newest first. */
  private intervalsMs: number[] = [];
  private beat: Beat | undefined;

  get sizeKnown(): boolean {
    return this.messages >= SIZE.knownAfter;
  }

  /** The mean time between its latest messages, or Infinity before there are two. */
  get meanIntervalMs(): number {
    const { intervalsMs } = this;
    return intervalsMs.length > 0 ? intervalsMs.reduce((a, b) => a + b) / intervalsMs.length : Infinity;
  }

  /** The next beat, unless it has been missed by this time. */
  beatAfter(time: number): Beat | undefined {
    return this.beat && time <= this.beat.to ? this.beat : undefined;
  }

  /** A message of so many bytes was first found in a slot with this cut-off. Returns whether a beat foretold it. */
  onMessage(bytes: number, time: number): boolean {
    const foreseen = time >= (this.beatAfter(time)?.from ?? Infinity);
    if (this.messages++ > 0) {
      this.learnReach(time - this.activeAt);
      this.intervalsMs = [time - this.sentAt, ...this.intervalsMs].slice(0, BEAT.most);
    }
    this.usualBytes *= SIZE.decay;
    this.onBacklog(bytes, time);
    this.sentAt = time;
    this.beat = nextBeat(this.intervalsMs, time);
    return foreseen;
  }

  /** More of a message that has begun. */
  onBacklog(bytes: number, time: number): void {
    this.usualBytes = Math.min(SIZE.mostBytes, Math.max(bytes, this.usualBytes));
    this.activeAt = Math.max(this.activeAt, time);
    this.beat = undefined;
  }

  /** It was sent data. Returns whether that is the reply to a beat. Other data may prompt a message off the beat. */
  onRecord(time: number): boolean {
    this.activeAt = time;
    if (time - this.sentAt > REACTION_WINDOW_MS) this.beat = undefined;
    return this.beat !== undefined;
  }

  private learnReach(delayMs: number): void {
    const { leastMs, afterReactionMs, headroom, decay, decayUnused } = REACH;
    this.reachMs =
      delayMs <= REACTION_WINDOW_MS
        ? Math.max(afterReactionMs, headroom * delayMs, decay * this.reachMs)
        : Math.max(leastMs, decayUnused * this.reachMs);
  }
}

/** By the longest even run of the latest intervals. */
function nextBeat(intervalsMs: readonly number[], sentAt: number): Beat | undefined {
  for (let count = intervalsMs.length; count >= BEAT.least; count--) {
    const run = intervalsMs.slice(0, count);
    const [shortest, longest] = [Math.min(...run), Math.max(...run)];
    if (shortest < BEAT.leastMs || longest - shortest > BEAT.spreadEach * count * shortest) continue;
    const marginMs = BEAT.marginMs + BEAT.marginShare * shortest;
    return { from: sentAt + shortest - marginMs, to: sentAt + longest + marginMs };
  }
  return undefined;
}
