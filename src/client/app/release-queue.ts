/**
 * Holds what the round thread has posted until it is due (R19). The waiting is done here and not on the round thread,
 * since the relay can keep that thread busy at any one client, and so shift the moment at which it would post.
 */
import { Fifo } from '../../protocol/flows/queues.js';
import type { Alarm } from '../../protocol/host/host.js';
import type { SlewedClock } from '../shared/slewed-clock.js';

/** Messages pass in order, so one that falls due takes all earlier ones with it. The mailbox bounds their weight. */
export class ReleaseQueue<T extends { readonly due: number }> {
  private readonly messages = new Fifo<T>();
  /** Those messages that no later one is due before. Their times rise. */
  private triggers: T[] = [];
  private alarm: Alarm | undefined;

  constructor(
    private readonly clock: SlewedClock,
    private readonly release: (message: T) => void,
  ) {}

  push(message: T): void {
    const { triggers } = this;
    this.messages.push(message);
    while ((triggers.at(-1)?.due ?? -Infinity) > message.due) triggers.pop();
    if (triggers.push(message) === 1) this.arm();
  }

  /** Gives back what was never released. */
  clear(): T[] {
    const left: T[] = [];
    for (let message = this.messages.shift(); message; message = this.messages.shift()) left.push(message);
    this.triggers = [];
    this.alarm?.cancel();
    return left;
  }

  private arm(): void {
    const [next] = this.triggers;
    this.alarm?.cancel();
    this.alarm = next && this.clock.at(next.due, () => this.releaseThrough(next.due));
  }

  private releaseThrough(due: number): void {
    const later = this.triggers.findIndex((trigger) => trigger.due > due);
    const last = this.triggers.splice(0, later < 0 ? Infinity : later).at(-1);
    for (let message = this.messages.shift(); message; message = this.messages.shift()) {
      this.release(message);
      if (message === last) break;
    }
    this.arm();
  }
}
