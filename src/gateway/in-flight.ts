/**
 * What programs have sent that may still be on its way. Ending a persona drops that, and a program may well end right
 * after its last write. Only the destination's own end shows that all has arrived. Without it, a slow tunnel is assumed.
 */
import { LIMITS } from './limits.js';

const SLOW_TUNNEL = { tripMs: 2000, bytesPerMs: 100, longestMs: 60_000 };
/** Nothing confirms a datagram, and none needs to be. */
const DATAGRAM_MS = 300;

export class InFlight {
  /** When each connection's bytes should have left the client. */
  private readonly leftAt = new Map<object, number>();
  private datagramAt = -Infinity;

  /** `count` is 0 for the program's end. */
  sent(connection: object, count: number, now: number): void {
    const from = Math.max(this.leftAt.get(connection) ?? now, now);
    const until = Math.min(from + count / SLOW_TUNNEL.bytesPerMs, now + SLOW_TUNNEL.longestMs);
    const [oldest] = this.leftAt.set(connection, until).keys();
    if (oldest && this.leftAt.size > LIMITS.closedConnections) this.leftAt.delete(oldest);
  }

  settled(connection: object): void {
    this.leftAt.delete(connection);
  }

  sentDatagram(now: number): void {
    this.datagramAt = now;
  }

  expire(now: number): void {
    for (const [connection, at] of this.leftAt) if (now > at + SLOW_TUNNEL.tripMs) this.settled(connection);
  }

  isEmpty(now: number): boolean {
    this.expire(now);
    return this.leftAt.size === 0 && now > this.datagramAt + DATAGRAM_MS;
  }
}
