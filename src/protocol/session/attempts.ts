/**
 * A client's attempts to get a new link during a gap. While nothing answers, one starts at every tick. Once one has
 * reached the relay's machine the next waits, twice as long each time: a relay that is slow or stands still must not
 * find a flood of handshakes.
 */
import type { Alarm, Clock, Link, LinkEvents } from '../host/host.js';

/** Beyond this many attempts that nothing has answered, the oldest is given up. */
const MAX_UNANSWERED = 8;
const FIRST_PAUSE_MS = 1000;

export interface DialEvents {
  /** The TCP connection stands, and the handshake begins. */
  reached(): void;
  accept(link: Link): LinkEvents;
  /** With `refused`, a machine at that address answered, and no relay there takes this client. */
  failed(refused: boolean): void;
}

/** One attempt. It ends in `accept` or `failed`, never during the call, and in neither once cancelled. */
export type Dial = (events: DialEvents) => Alarm;

export class Attempts {
  /** Oldest first. */
  private readonly unanswered = new Set<Alarm>();
  private readonly reached = new Set<Alarm>();
  private pausedUntil = -Infinity;

  constructor(
    private readonly clock: Clock,
    private readonly dial: Dial,
    private readonly owner: Omit<DialEvents, 'reached'>,
  ) {}

  startAnother(): void {
    const { clock, unanswered, reached, owner } = this;
    if (clock.now() < this.pausedUntil) return;
    const [oldest] = unanswered;
    if (oldest && unanswered.size >= MAX_UNANSWERED) this.cancel([oldest]);
    const attempt = this.dial({
      reached: () => {
        unanswered.delete(attempt);
        this.cancel(unanswered);
        this.pausedUntil = clock.now() + FIRST_PAUSE_MS * 2 ** reached.size;
        reached.add(attempt);
      },
      accept: (link) => {
        this.cancelAll();
        return owner.accept(link);
      },
      failed: (refused) => {
        this.cancel([attempt]);
        owner.failed(refused);
      },
    });
    unanswered.add(attempt);
  }

  cancelAll(): void {
    this.cancel([...this.unanswered, ...this.reached]);
    this.pausedUntil = -Infinity;
  }

  private cancel(attempts: Iterable<Alarm>): void {
    for (const attempt of attempts) {
      attempt.cancel();
      this.unanswered.delete(attempt);
      this.reached.delete(attempt);
    }
  }
}
