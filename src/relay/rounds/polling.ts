/**
 * How long a channel pauses between rounds that only poll. A client may ask for a slot only in an answer, so the relay
 * must keep asking, and each poll costs every member bytes and a wake-up. The longer nobody has sent, the less likely
 * it is that somebody does in the next moment. So the pause grows with the silence, from the channel's idle pace to
 * its resting pace. A round with data never waits for it.
 */
import type { Channel } from '../../protocol/group/group.js';
import { REACTION_WINDOW_MS, type Habit } from '../flows/habit.js';

/** The pause grows between these lengths of silence, as a power of the silence. */
const BACK_OFF = { fromMs: 4000, toMs: 60_000 };
/** Data on a steady beat, such as a keepalive, shows nobody at work. It counts as data of this long ago. */
const BEAT_COUNTS_AS_MS = 6000;
/** An open flow shortens a slow idle pace by this share, but not below `leastMs`. */
const WHILE_OPEN = { share: 1 / 2, leastMs: 50 };
/** When a tunnel's usual time to react has passed, the pause starts at this and grows with the silence's square. */
const PAST_REACH_MS = 4;
/** The time in which a beat is expected is polled this often. */
const POLLS_PER_BEAT = 12;

export class Polling {
  private activeAt = -Infinity;

  /** The settings are read at each use, since a new group file may change them. */
  constructor(private readonly settings: () => Pick<Channel, 'idlePaceMs' | 'restingPaceMs'>) {}

  /** Somebody sent or received data, or has joined. With `onBeat`, a steady beat foretold it. */
  onActivity(now: number, onBeat = false): void {
    this.activeAt = Math.max(this.activeAt, onBeat ? now - BEAT_COUNTS_AS_MS : now);
  }

  /**
   * When the poll after a round at `last` is due: the soonest that the channel's silence or any of these habits asks
   * for. The congestion controller may put it off further.
   */
  nextAt(last: number, flowsOpen: boolean, habits: Iterable<Habit>): number {
    let next = last + this.pauseMs(last - this.activeAt, flowsOpen);
    for (const habit of habits) next = Math.min(next, this.nextFor(habit, last, flowsOpen));
    return next;
  }

  private nextFor(habit: Habit, last: number, flowsOpen: boolean): number {
    const beat = habit.beatAfter(last);
    if (beat) return last < beat.from ? beat.from : last + (beat.to - beat.from) / POLLS_PER_BEAT;
    const silenceMs = last - habit.activeAt;
    if (silenceMs <= habit.reachMs) return last;
    const fadingMs =
      silenceMs <= REACTION_WINDOW_MS ? PAST_REACH_MS * (silenceMs / habit.reachMs) ** 2 : Infinity;
    return last + Math.min(fadingMs, this.pauseMs(silenceMs, flowsOpen));
  }

  private pauseMs(silenceMs: number, flowsOpen: boolean): number {
    const { idlePaceMs, restingPaceMs } = this.settings();
    const openMs = Math.min(idlePaceMs, Math.max(WHILE_OPEN.leastMs, WHILE_OPEN.share * idlePaceMs));
    const firstMs = flowsOpen ? openMs : idlePaceMs;
    const { fromMs, toMs } = BACK_OFF;
    if (silenceMs <= fromMs || restingPaceMs <= firstMs) return firstMs;
    const progress = Math.min(1, Math.log(silenceMs / fromMs) / Math.log(toMs / fromMs));
    return firstMs * (restingPaceMs / firstMs) ** progress;
  }
}
