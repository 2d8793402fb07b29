/**
 * Cover requests: an idle client now and then contacts a destination from the relay's list, so that who was
 * online says less about who visits it. Each is ordinary traffic, under a persona that starts afresh after every
 * visit and that real traffic never continues. They come only while no application has had traffic for a long time.
 */
import type { RoundBody } from '../../protocol/dcnet/round.js';
import { Destination, type Dialer, type Stream } from '../../protocol/flows/dialer.js';
import { randomBelow, type Alarm, type Clock, type Random } from '../../protocol/host/host.js';
import { at } from '../../protocol/wire/bytes.js';
import { LINEAGE_IDLE_MS } from '../shared/mailbox.js';

const MIN_PAUSE_MS = 60_000;
const PAUSE_SPREAD_MS = 9 * 60_000;
const MAX_VISIT_MS = 10_000;
const FAREWELL_MS = 30_000;
/** The relay repeats its list every minute, so one that it no longer repeats has been withdrawn. */
const LIST_LASTS_MS = 3 * 60_000;

interface Surroundings {
  readonly dialer: Dialer;
  readonly renew: () => void;
  readonly activity: () => number;
  readonly clock: Clock;
  readonly random: Random;
}

export class CoverRequests {
  private destinations: RoundBody['destinations'] = [];
  private offeredAt = 0;
  private activity = 0;
  private busyAt = -Infinity;
  private alarm: Alarm | undefined;
  private visit: Stream | undefined;

  constructor(private readonly around: Surroundings) {}

  offer(destinations: RoundBody['destinations']): void {
    this.destinations = destinations;
    this.offeredAt = this.around.clock.now();
    if (!this.alarm) this.pause();
  }

  /** The relay can show one client a list of its own, and would know that client by a visit to it (R13). */
  forget(): void {
    this.alarm?.cancel();
    this.alarm = undefined;
    this.destinations = [];
    this.visit?.reset();
  }

  private pause(): void {
    const { clock, random } = this.around;
    this.alarm = clock.after(MIN_PAUSE_MS + randomBelow(random, PAUSE_SPREAD_MS), () => this.consider());
  }

  private consider(): void {
    const { dialer, activity, clock, random } = this.around;
    if (clock.now() - this.offeredAt > LIST_LASTS_MS) {
      this.destinations = [];
      this.alarm = undefined;
      return;
    }
    if (activity() !== this.activity) this.busyAt = clock.now();
    this.activity = activity();
    if (clock.now() - this.busyAt < LINEAGE_IDLE_MS) {
      this.pause();
      return;
    }
    const { host, port } = at(this.destinations, randomBelow(random, this.destinations.length));
    const ignore = (): void => undefined;
    const events = {
      opened: ignore,
      failed: ignore,
      data: ignore,
      ended: ignore,
      reset: ignore,
      drain: ignore,
    };
    const stream = (this.visit = dialer.connect(new Destination(host, port), events));
    this.alarm = clock.after(1000 + randomBelow(random, MAX_VISIT_MS), () => {
      this.visit = undefined;
      stream.reset();
      // The reset must leave first, or the relay would keep the connection until the next epoch.
      this.alarm = clock.after(FAREWELL_MS, () => {
        this.around.renew();
        this.pause();
      });
    });
  }
}
