/**
 * Tells a dead peer from a quiet one by a link's byte counts alone, so that messages pay nothing for it.
 * Nobody is declared dead unasked: after our own sleep or stall, the peer still gets pings to answer.
 */

/** The time between checks. */
export const KEEPALIVE_CHECK_MS = 1000;

const QUIET_MS = 3000;
const DEAD_MS = 10_000;
const LEAST_UNANSWERED = 2;

export class Keepalive {
  #read = 0;
  #written = 0;
  #checkedAt: number;
  #heardAt: number;
  #spokeAt: number;
  #unanswered = 0;

  constructor(now: number) {
    this.#checkedAt = this.#heardAt = this.#spokeAt = now;
  }

  check(now: number, read: number, written: number): 'fine' | 'ping' | 'dead' {
    // Dated at the previous check, since the machine may have slept between the bytes and this one.
    if (read !== this.#read) {
      this.#heardAt = this.#checkedAt;
      this.#unanswered = 0;
    }
    if (written !== this.#written) this.#spokeAt = this.#checkedAt;
    this.#read = read;
    this.#written = written;
    this.#checkedAt = now;

    if (now - this.#heardAt >= DEAD_MS && this.#unanswered >= LEAST_UNANSWERED) return 'dead';
    // A side that only receives speaks up too: the sender's own ping may be stuck behind a long queue.
    if (now - Math.min(this.#heardAt, this.#spokeAt) < QUIET_MS) return 'fine';
    this.#unanswered++;
    return 'ping';
  }
}
