/**
 * The flows of one channel at the relay. Tunnels outlive epochs; pseudonyms do not. Nothing here logs, or
 * keeps a destination (R18).
 */
import type { Clock, Random } from '../../protocol/host/host.js';
import { Budget } from '../budget/budget.js';
import type { ChargingDialer } from '../budget/dialer.js';
import { EpochTunnels } from './epoch-tunnels.js';
import { Registry } from './registry.js';

export interface RelayFlowsOptions {
  readonly dialer: ChargingDialer;
  /** The one that all channels share. By default this channel has one of its own. */
  readonly budget?: Budget | undefined;
  readonly clock: Clock;
  readonly random: Random;
  /**
   * An event at the exit has made the newest epoch's next round more urgent. Called from inside that event.
   */
  readonly wake: () => void;
  /** A tunnel has begun. One that resumes under a new pseudonym does not count. */
  readonly newToken?: () => void;
}

export class RelayFlows {
  private readonly registry: Registry;
  private readonly wake: () => void;
  private readonly epochs = new Set<EpochTunnels>();
  private newest: EpochTunnels | undefined;
  private opened = 0;

  constructor({ dialer, budget = new Budget(), clock, random, wake, newToken }: RelayFlowsOptions) {
    this.registry = new Registry(dialer, budget, clock, random, newToken);
    this.wake = wake;
  }

  get flowCount(): number {
    return this.registry.flowCount;
  }

  /** The ordinal of the newest epoch. */
  get newestEpoch(): number {
    return this.opened - 1;
  }

  /** The ordinals of the epochs in which the live tunnels began. */
  beginnings(): Set<number> {
    return this.registry.beginnings();
  }

  /**
   * Without `resume` it is a common restart: all tunnels are freed, and packets from older epochs are
   * ignored.
   */
  openEpoch({ resume }: { readonly resume: boolean }): EpochTunnels {
    if (!resume) this.stop();
    this.newest = new EpochTunnels(this.opened++, {
      registry: this.registry,
      woke: (epoch) => {
        if (epoch === this.newest) this.wake();
      },
      closed: (epoch) => {
        this.epochs.delete(epoch);
        this.registry.run(this.epochs.size > 0);
      },
    });
    this.epochs.add(this.newest);
    this.registry.run(true);
    return this.newest;
  }

  /** Resets every flow and leaves no alarm. */
  stop(): void {
    for (const epoch of this.epochs) epoch.close();
    this.registry.freeAll();
  }
}
