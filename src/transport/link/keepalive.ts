/**
 * Decides when to ping and when a peer is dead. It reads only the socket's byte counters, so it adds no work for
 * each message. A peer is dead only after it has also missed pings: silence alone may mean that this machine was
 * asleep or stalled.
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
  readonly #deadMs: number;

  constructor(now: number, deadMs = DEAD_MS) {
    this.#deadMs = deadMs;
    this.#checkedAt = this.#heardAt = this.#spokeAt = now;
  }

  check(now: number, read: number, written: number): 'fine' | 'ping' | 'dead' {
    // The bytes came at some time since the previous check, so assume the earliest. If this machine slept in
    // between, dating them now would make a long-dead link look fresh.
    if (read !== this.#read) {
      this.#heardAt = this.#checkedAt;
      this.#unanswered = 0;
    }
    if (written !== this.#written) this.#spokeAt = this.#checkedAt;
    this.#read = read;
    this.#written = written;
    this.#checkedAt = now;

    if (now - this.#heardAt >= this.#deadMs && this.#unanswered >= LEAST_UNANSWERED) return 'dead';
    // Ping when either direction is quiet. A side that only receives must ping too: the sender's own ping may be
    // stuck behind its queued data, and the sender would then hear nothing and give up.
    if (now - Math.min(this.#heardAt, this.#spokeAt) < QUIET_MS) return 'fine';
    this.#unanswered++;
    return 'ping';
  }
}
