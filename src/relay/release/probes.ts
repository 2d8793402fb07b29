/**
 * Sends the relay's time to clients that are about to be marked new. Each takes its offset from the probe that reaches
 * it soonest (R19). With the opening as its only sample, a client that happened to be busy just then would hold every
 * later round back by as much, and its clock is corrected only slowly.
 */
import type { Alarm, Clock } from '../../protocol/host/host.js';
import type { ChannelClient } from '../members/links.js';

const PROBES = 6;
const SPACING_MS = 15;

export class Probes {
  /** How many probes each client is still to get. */
  private readonly left = new Map<ChannelClient, number>();
  private alarm: Alarm | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly channel: number,
    private readonly relayTime: () => number,
  ) {}

  start(client: ChannelClient): void {
    this.left.set(client, PROBES);
    this.alarm ??= this.clock.after(0, () => this.send());
  }

  remove(client: ChannelClient): void {
    this.left.delete(client);
  }

  stop(): void {
    this.left.clear();
    this.alarm?.cancel();
  }

  private send(): void {
    for (const [client, left] of this.left) {
      client.link.peer.send({ type: 'probe', channel: this.channel, time: this.relayTime() });
      if (left > 1) this.left.set(client, left - 1);
      else this.left.delete(client);
    }
    this.alarm = this.left.size > 0 ? this.clock.after(SPACING_MS, () => this.send()) : undefined;
  }
}
