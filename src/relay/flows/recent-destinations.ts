/**
 * Recent destinations, from which clients draw their cover requests. The relay otherwise keeps none (R18), so
 * the list exists only if the group file turns cover requests on, and is published in rounds but never
 * logged.
 */
import type { RoundBody } from '../../protocol/dcnet/round.js';
import type { Clock } from '../../protocol/host/host.js';
import { MAX_COVER_DESTINATIONS } from '../../protocol/wire/limits.js';
import type { ChargingDialer } from '../budget/dialer.js';

const PUBLISH_EVERY_MS = 60_000;
const FORGET_AFTER_MS = 6 * 3_600_000;

export class RecentDestinations {
  private readonly recent = new Map<string, { host: string; port: number; at: number }>();
  private publishedAt = -Infinity;

  constructor(
    private readonly clock: Clock,
    private readonly enabled: () => boolean,
  ) {}

  /** The same dialer, except that it notes each destination that it reached. */
  watch(dialer: ChargingDialer): ChargingDialer {
    return {
      associate: (events, account) => dialer.associate(events, account),
      connect: (to, events, account) =>
        dialer.connect(
          to,
          {
            opened: () => {
              if (this.enabled()) this.note(to.host, to.port);
              events.opened();
            },
            failed: (failure) => events.failed(failure),
            data: (bytes) => events.data(bytes),
            ended: () => events.ended(),
            reset: () => events.reset(),
            drain: () => events.drain(),
          },
          account,
        ),
    };
  }

  /** What the next round should publish: sorted, so that the list does not tell the order of visits. */
  due(): RoundBody['destinations'] {
    const now = this.clock.now();
    if (!this.enabled()) this.recent.clear();
    if (this.recent.size === 0 || now - this.publishedAt < PUBLISH_EVERY_MS) return [];
    this.publishedAt = now;
    for (const [key, { at }] of this.recent) if (now - at > FORGET_AFTER_MS) this.recent.delete(key);
    return [...this.recent]
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .map(([, { host, port }]) => ({ host, port }));
  }

  private note(host: string, port: number): void {
    const key = `${host} ${port}`;
    this.recent.delete(key);
    this.recent.set(key, { host, port, at: this.clock.now() });
    for (const old of this.recent.keys())
      if (this.recent.size > MAX_COVER_DESTINATIONS) this.recent.delete(old);
  }
}
