/**
 * Maps the relay's times onto this client's clock (R19). No clocks are synchronised: the relay's time is taken to be
 * the moment at which a message that left at that time would arrive here at the earliest.
 *
 * The offset is fixed when an opening marks this client new, and is never stepped while it continues. If it followed
 * the arrivals, the relay could again move one client's cut-offs by delaying its rounds. Drift between the two clocks
 * is met by slewing the client's clock. Nothing here depends on whether the client has traffic (R9).
 */
import type { Clock } from '../../../protocol/host/host.js';
import { MAX_SLEW } from '../../../protocol/wire/limits.js';
import type { SlewedClock } from '../../shared/slewed-clock.js';

export class RelayOffset {
  /** The least of "steady time at arrival, less relay time". It rises as fast as clocks drift, so old samples fade. */
  private earliest = Infinity;
  private sampledAt = 0;
  private offset: number | undefined;

  constructor(
    private readonly steady: Clock,
    private readonly slewed: SlewedClock,
  ) {}

  get fixed(): boolean {
    return this.offset !== undefined;
  }

  /** A message that the relay stamped with `relayTime` has just been read. */
  sample(relayTime: number): void {
    const now = this.steady.now();
    this.earliest = Math.min(this.earliest + MAX_SLEW * (now - this.sampledAt), now - relayTime);
    this.sampledAt = now;
    if (this.offset !== undefined) this.slewed.steer(this.offset - this.earliest);
  }

  /** The one step, after at least one sample. Slewing that served the old offset ends here. */
  fix(): void {
    this.offset = this.earliest + this.slewed.hold();
  }

  toLocal(relayTime: number): number {
    return relayTime + (this.offset ?? NaN);
  }

  toRelay(localTime: number): number {
    return localTime - (this.offset ?? NaN);
  }
}
