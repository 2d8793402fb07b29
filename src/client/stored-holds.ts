/** Cool-downs are stored, so that restarting the client does not end them. Time offline counts towards them (R17). */
import { MAX_STORED_PERSONAS, type NodeState, type StoredHold } from '../config/home/state.js';
import type { Hold } from './round/lineage-state.js';
import { DEFAULT_NAME } from './shared/personas.js';

/** A hold that waits for the user is stored as a time that never comes. */
const FOR_EVER_MS = 2 ** 50;

export class StoredHolds {
  private own: StoredHold;
  /** The oldest comes first. */
  private named: NonNullable<NodeState['personas']>;

  constructor({ personas = [], ...own }: NodeState) {
    this.own = own;
    this.named = personas;
  }

  /**
   * If the wall clock has been set back, a hold seems to have more left than its whole length, and how much of it has
   * passed is unknown. It then starts over, once. `longestMs` stands in for a length that was not stored. Returns what
   * is to be stored, if that has changed.
   */
  fitToClock(now: number, longestMs: number): NodeState | undefined {
    const fit = <H extends StoredHold>(hold: H): H => {
      const { holdUntil = 0, holdMs = longestMs } = hold;
      const tooLong = holdUntil - now > holdMs && holdUntil - now <= FOR_EVER_MS;
      return tooLong ? { ...hold, holdUntil: now + holdMs, holdMs } : hold;
    };
    const [own, named] = [fit(this.own), this.named.map(fit)];
    if (own === this.own && named.every((hold, i) => hold === this.named[i])) return undefined;
    [this.own, this.named] = [own, named];
    return { ...own, personas: named };
  }

  /** What is left of each at the wall-clock time `now`. */
  left(now: number): Map<string, Hold> {
    return new Map(
      [...this.named, { ...this.own, name: DEFAULT_NAME }].map(({ name, holdUntil = 0, earlierSet }) => [
        name,
        { milliseconds: holdUntil - now > FOR_EVER_MS ? Infinity : holdUntil - now, earlierSet },
      ]),
    );
  }

  /** Undefined forgets the persona. Returns what is to be stored. */
  set(name: string, hold: Hold | undefined, now: number): NodeState {
    const stored = hold && {
      holdUntil: now + hold.milliseconds,
      holdMs: hold.milliseconds,
      earlierSet: hold.earlierSet,
    };
    const others = this.named.filter((each) => each.name !== name);
    if (name === DEFAULT_NAME) this.own = stored ?? {};
    else this.named = stored ? [...others, { name, ...stored }].slice(-MAX_STORED_PERSONAS) : others;
    return { ...this.own, personas: this.named };
  }
}
