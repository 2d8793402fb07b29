/**
 * Limits connections that have not yet authenticated: their number, age and bytes. When there are too many, one
 * from the source address that has the most is dropped, so that a flood displaces only its own connections.
 */
import { HANDSHAKE_MS } from './handshake.js';

export const HANDSHAKE_LIMITS = {
  perSource: 512,
  total: 1024,
  deadlineMs: HANDSHAKE_MS,
  /** A TLS handshake and a request come to about 1 KiB, or 2.5 KiB with a post-quantum key share. */
  bytes: 8192,
  /**
   * Failed handshakes cost curve arithmetic. A source may have a burst of `failures`, and then
   * `failuresPerSecond`.
   */
  failures: 1024,
  failuresPerSecond: 50,
};

/** The part of a socket that matters here. */
export interface Visitor {
  readonly bytesRead: number;
  destroy(): void;
}

interface Pending {
  readonly source: string;
  readonly since: number;
}

export class HandshakeLimiter {
  readonly #now: () => number;
  readonly #refused: (source: string, why: string) => void;
  readonly #limits: typeof HANDSHAKE_LIMITS;
  readonly #pending = new Map<Visitor, Pending>();
  /** Each set is in order of arrival, and none is empty. */
  readonly #bySource = new Map<string, Set<Visitor>>();
  /**
   * A leaky bucket for each source, as the time at which it will be empty. Ordered by latest failure, oldest
   * first.
   */
  readonly #bucketEmptyAt = new Map<string, number>();

  constructor(now: () => number, refused: (source: string, why: string) => void, limits = HANDSHAKE_LIMITS) {
    this.#now = now;
    this.#refused = refused;
    this.#limits = limits;
  }

  /** Returns whether the visitor may go on to its handshake. If not, it has been destroyed. */
  enter(visitor: Visitor, source: string): boolean {
    const { failures, failuresPerSecond, perSource, total } = this.#limits;
    const now = this.#now();
    if ((((this.#bucketEmptyAt.get(source) ?? now) - now) / 1000) * failuresPerSecond >= failures) {
      visitor.destroy();
      this.#refused(source, 'too many failed handshakes');
      return false;
    }
    const sameSource = this.#bySource.get(source) ?? new Set();
    this.#bySource.set(source, sameSource.add(visitor));
    this.#pending.set(visitor, { source, since: now });
    if (sameSource.size > perSource) this.#evictFrom(sameSource, visitor);
    else if (this.#pending.size > total) this.#evictFrom(this.#busiestSource(), visitor);
    return true;
  }

  /** The visitor proved to be a member. */
  admit(visitor: Visitor): void {
    this.#remove(visitor);
  }

  /** The visitor failed or left. Does nothing if it is no longer here. */
  dismiss(visitor: Visitor, why: string): void {
    const source = this.#remove(visitor);
    if (source === undefined) return;
    if (visitor.bytesRead > 0) this.#countFailure(source);
    visitor.destroy();
    this.#refused(source, why);
  }

  sweep(): void {
    const now = this.#now();
    for (const [visitor, { since }] of this.#pending) {
      if (now - since > this.#limits.deadlineMs) this.dismiss(visitor, 'no handshake in time');
      else if (visitor.bytesRead > this.#limits.bytes) this.dismiss(visitor, 'an oversized handshake');
    }
  }

  clear(): void {
    for (const visitor of this.#pending.keys()) visitor.destroy();
    this.#pending.clear();
    this.#bySource.clear();
  }

  #busiestSource(): Set<Visitor> {
    let largest = new Set<Visitor>();
    for (const sockets of this.#bySource.values()) if (sockets.size > largest.size) largest = sockets;
    return largest;
  }

  /**
   * Drops the oldest connection that has sent nothing, or else the oldest. The newcomer is exempt: it has had no
   * time to send anything, and would otherwise always be the one to go.
   */
  #evictFrom(sockets: Set<Visitor>, newcomer: Visitor): void {
    const others = [...sockets].filter((visitor) => visitor !== newcomer);
    const evicted = others.find((visitor) => visitor.bytesRead === 0) ?? others[0];
    if (evicted) this.dismiss(evicted, 'too many half-open connections');
  }

  #remove(visitor: Visitor): string | undefined {
    const source = this.#pending.get(visitor)?.source;
    if (source === undefined) return undefined;
    this.#pending.delete(visitor);
    const sameSource = this.#bySource.get(source);
    sameSource?.delete(visitor);
    if (sameSource?.size === 0) this.#bySource.delete(source);
    return source;
  }

  #countFailure(source: string): void {
    const from = Math.max(this.#now(), this.#bucketEmptyAt.get(source) ?? -Infinity);
    this.#bucketEmptyAt.delete(source);
    this.#bucketEmptyAt.set(source, from + 1000 / this.#limits.failuresPerSecond);
    const [stalest] = this.#bucketEmptyAt.keys();
    if (stalest !== undefined && this.#bucketEmptyAt.size > this.#limits.total)
      this.#bucketEmptyAt.delete(stalest);
  }
}
