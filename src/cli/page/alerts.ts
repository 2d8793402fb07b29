/** Decides when a desktop notification is due: protection has stopped, is about to, or is back. */
import type { FeedState } from '../../node/feed.js';
import { isInUse, isWorking, warningsOf, wordsFor, type Words } from './words.js';

/** Members come and go with a short pause, which is no news. */
const STOPPED_AFTER_MS = 4000;
/** A relay can make a warning come and go as often as it likes. */
const SAME_WARNING_AFTER_MS = 10 * 60_000;

const CUT_OFF: Words = [
  'PriFi has cut off some of your programs',
  'They could no longer be hidden well. Close them, and open PriFi to start afresh.',
];

export class Alerts {
  /** What the user was last led to believe. A client that has not worked yet has not stopped. */
  private told: 'nothing' | 'working' | 'stopped' | 'finishing' = 'nothing';
  private stoppedSince: number | undefined;
  private holding = false;
  private warnings = new Set<string>();
  private readonly warnedAt = new Map<string, number>();

  observe(feed: FeedState, now: number): Words[] {
    if (typeof feed === 'string') return this.stopped(feed === 'silent' ? 'no-answer' : feed);
    const { status } = feed;
    if (status.leavingInSeconds !== undefined) {
      this.told = 'finishing';
      return [];
    }
    if (!isWorking(status)) {
      this.stoppedSince ??= now;
      return now - this.stoppedSince < STOPPED_AFTER_MS ? [] : this.stopped(status.cause);
    }
    const due: Words[] = [];
    const holding = status.personas.some(({ state }) => state === 'holding');
    if (this.told === 'stopped') due.push(['PriFi is back', 'You can browse privately again.']);
    else if (this.holding && !holding) due.push(['PriFi is back', 'Your programs are carried again.']);
    if (holding && !this.holding) due.push(CUT_OFF);
    const warnings = new Map(status.personas.filter(isInUse).flatMap(warningsOf));
    for (const [what, whatToDo] of warnings) {
      if (this.warnings.has(what) || now - (this.warnedAt.get(what) ?? -Infinity) < SAME_WARNING_AFTER_MS)
        continue;
      this.warnedAt.set(what, now);
      due.push(['PriFi may not hide you for long', `${what} ${whatToDo}`]);
    }
    [this.told, this.stoppedSince, this.holding, this.warnings] = [
      'working',
      undefined,
      holding,
      new Set(warnings.keys()),
    ];
    return due;
  }

  private stopped(cause: string | undefined): Words[] {
    const { told } = this;
    if (told === 'finishing' && cause === 'not-running') {
      this.told = 'nothing';
      return [['PriFi has left', 'You can close this computer now.']];
    }
    if (told !== 'working') return [];
    this.told = 'stopped';
    return [['PriFi has stopped protecting you', wordsFor(cause).join(' ')]];
  }
}
