/**
 * When a new token turns the epoch (R20). A persona uses up a pseudonym until the epoch ends, so the relay turns it
 * soon after one has begun, and members seldom run out. Each turn costs everybody a set-up, and the relay cannot tell
 * who makes the tokens. So turns are rationed for the whole channel: a burst, and then a slow steady rate.
 */

/** The least time from an opening to a turn for a token. */
export const MIN_EPOCH_MS = 2000;
export const BURST_TURNS = 20;
/** One more turn is earned in this time, or in so many times as long as a set-up takes, if that is longer. */
export const EARN_MS = 8000;
const EARN_SETUPS = 4;

export class TokenTurns {
  private wanted = false;
  private openedAt = -Infinity;
  /** Turns taken and not yet earned back, as of `openedAt`. */
  private owed = 0;

  constructor(private readonly setupMs: () => number) {}

  /** From when the epoch should turn; infinite if it has seen no new token. */
  get dueAt(): number {
    const rationedMs = (this.owed + 1 - BURST_TURNS) * this.earnMs;
    return this.wanted ? this.openedAt + Math.max(MIN_EPOCH_MS, rationedMs) : Infinity;
  }

  onNewToken(): void {
    this.wanted = true;
  }

  /** Any opening frees the pseudonyms. One that came for another reason, before a turn was due, is not counted. */
  onOpened(now: number): void {
    const counted = Number(now >= this.dueAt);
    this.owed = Math.max(0, this.owed - (now - this.openedAt) / this.earnMs) + counted;
    this.openedAt = now;
    this.wanted = false;
  }

  private get earnMs(): number {
    return Math.max(EARN_MS, EARN_SETUPS * this.setupMs());
  }
}
