/**
 * Connections that have not yet shown who they are. Their number, age and bytes are bounded, and room is made
 * at the cost of whichever source holds the most, so that a flood pushes out only itself.
 */
import { HANDSHAKE_MS } from './handshake.js';

export const HANDSHAKE_LIMITS = {
  perSource: 512,
  total: 1024,
  deadlineMs: HANDSHAKE_MS,
  /** A TLS handshake and a request come to about 1 KiB, or 2.5 KiB with a post-quantum key share. */
  bytes: 8192,
  /** Failed handshakes cost curve arithmetic. A source may have this many at once, then so many a second. */
  failures: 1024,
  failuresPerSecond: 50,
};

/** The part of a socket that matters here. */
export interface Visitor {
  readonly bytesRead: number;
  destroy(): void;
}

interface Stay {
  readonly source: string;
  readonly since: number;
}

export class HandshakeLimiter {
  readonly #now: () => number;
  readonly #refused: (source: string, why: string) => void;
  readonly #limits: typeof HANDSHAKE_LIMITS;
  readonly #stays = new Map<Visitor, Stay>();
  /** Each set is in order of arrival, and none is empty. */
  readonly #bySource = new Map<string, Set<Visitor>>();
  /** When each source's failures will all be forgiven; the source that failed last comes last. */
  readonly #forgivenAt = new Map<string, number>();

  constructor(now: () => number, refused: (source: string, why: string) => void, limits = HANDSHAKE_LIMITS) {
    this.#now = now;
    this.#refused = refused;
    this.#limits = limits;
  }

  /** Returns whether the visitor may go on to its handshake. If not, it has been destroyed. */
  enter(visitor: Visitor, source: string): boolean {
    const { failures, failuresPerSecond, perSource, total } = this.#limits;
    const now = this.#now();
    if ((((this.#forgivenAt.get(source) ?? now) - now) / 1000) * failuresPerSecond >= failures) {
      visitor.destroy();
      this.#refused(source, 'too many failed handshakes');
      return false;
    }
    const fellows = this.#bySource.get(source) ?? new Set();
    this.#bySource.set(source, fellows.add(visitor));
    this.#stays.set(visitor, { source, since: now });
    if (fellows.size > perSource) this.#evictFrom(fellows, visitor);
    else if (this.#stays.size > total) this.#evictFrom(this.#largestCrowd(), visitor);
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
    for (const [visitor, { since }] of this.#stays) {
      if (now - since > this.#limits.deadlineMs) this.dismiss(visitor, 'no handshake in time');
      else if (visitor.bytesRead > this.#limits.bytes) this.dismiss(visitor, 'an oversized handshake');
    }
  }

  clear(): void {
    for (const visitor of this.#stays.keys()) visitor.destroy();
    this.#stays.clear();
    this.#bySource.clear();
  }

  #largestCrowd(): Set<Visitor> {
    let largest = new Set<Visitor>();
    for (const crowd of this.#bySource.values()) if (crowd.size > largest.size) largest = crowd;
    return largest;
  }

  /** The oldest that has said nothing, or else the oldest. The newcomer has had no chance to speak. */
  #evictFrom(crowd: Set<Visitor>, newcomer: Visitor): void {
    const others = [...crowd].filter((visitor) => visitor !== newcomer);
    const evicted = others.find((visitor) => visitor.bytesRead === 0) ?? others[0];
    if (evicted) this.dismiss(evicted, 'too many half-open connections');
  }

  #remove(visitor: Visitor): string | undefined {
    const source = this.#stays.get(visitor)?.source;
    if (source === undefined) return undefined;
    this.#stays.delete(visitor);
    const fellows = this.#bySource.get(source);
    fellows?.delete(visitor);
    if (fellows?.size === 0) this.#bySource.delete(source);
    return source;
  }

  #countFailure(source: string): void {
    const from = Math.max(this.#now(), this.#forgivenAt.get(source) ?? -Infinity);
    this.#forgivenAt.delete(source);
    this.#forgivenAt.set(source, from + 1000 / this.#limits.failuresPerSecond);
    const [stalest] = this.#forgivenAt.keys();
    if (stalest !== undefined && this.#forgivenAt.size > this.#limits.total) this.#forgivenAt.delete(stalest);
  }
}
