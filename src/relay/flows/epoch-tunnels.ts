/**
 * The flows of a channel as one epoch sees them. A pull gives each pseudonym an equal share of the budget,
 * and what a small one leaves goes to the larger. Pseudonyms are kept sorted into sets as they change, so
 * that a pull visits only those with something pending, however many flows are open.
 */
import { DOWNSTREAM_HEADER_BYTES } from '../../protocol/flows/packets.js';
import type { EpochFlows, Outgoing } from '../../protocol/flows/ports.js';
import type { Pseudonym } from '../../protocol/wire/indices.js';
import { Correspondent } from './correspondent.js';
import type { Habit } from './habit.js';
import type { Registry } from './registry.js';

/** Rather than cut shares finer than this, a pull serves those that have waited longest. */
const MIN_SHARE = 256;

export interface EpochHost {
  readonly registry: Registry;
  /** An event at the exit has given a pseudonym urgent data, or the reply that a round was waiting for. */
  woke(epoch: EpochTunnels): void;
  closed(epoch: EpochTunnels): void;
}

function include<T>(set: Set<T>, item: T, included: boolean): void {
  if (included) set.add(item);
  else set.delete(item);
}

export class EpochTunnels implements EpochFlows {
  /** One for each pseudonym that has sent anything, so at most the schedule's length. */
  private readonly correspondents = new Map<Pseudonym, Correspondent>();
  /** Longest unserved first. */
  private readonly pending = new Set<Correspondent>();
  private readonly pressing = new Set<Correspondent>();
  private readonly withFlows = new Set<Correspondent>();
  private readonly unanswered = new Set<Correspondent>();
  private called = false;
  private over = false;

  constructor(
    private readonly ordinal: number,
    private readonly host: EpochHost,
  ) {}

  receive(pseudonym: Pseudonym, packet: Uint8Array): void {
    if (this.over || packet.length === 0) return;
    const correspondent = this.correspondent(pseudonym);
    this.unanswered.add(correspondent);
    this.quietly(() => correspondent.receive(packet));
  }

  damaged(pseudonym: Pseudonym): void {
    if (!this.over) this.quietly(() => this.correspondent(pseudonym).damaged());
  }

  urgent(): boolean {
    return this.pressing.size > 0;
  }

  urgentBytes(largest = Infinity): number {
    let bytes = 0;
    for (const { wanted } of this.pressing) bytes += wanted > largest ? 0 : wanted;
    return bytes;
  }

  expectsReply(): boolean {
    return this.unanswered.size > 0;
  }

  pull(budget: number, largest = Infinity): Outgoing[] {
    this.unanswered.clear();
    const now = this.host.registry.clock.now();
    const due = [...this.pending].filter((each) => each.wanted <= largest && each.isDue(now));
    const served = due.slice(0, Math.max(1, Math.floor(budget / MIN_SHARE)));
    const packets: Outgoing[] = [];
    if (budget < DOWNSTREAM_HEADER_BYTES) return packets;
    let left = budget;
    this.quietly(() => {
      for (const [index, correspondent] of served.sort((a, b) => a.wanted - b.wanted).entries()) {
        this.pending.delete(correspondent);
        const outgoing = correspondent.pull(Math.floor(left / (served.length - index)), now);
        if (!outgoing) continue;
        packets.push(outgoing);
        left -= outgoing.packet.length;
      }
    });
    return packets;
  }

  busy(): number {
    return this.withFlows.size;
  }

  holdsFlows(pseudonym: Pseudonym): boolean {
    return (this.correspondents.get(pseudonym)?.tunnel?.flowCount ?? 0) > 0;
  }

  /** A habit belongs to a tunnel, so it lasts from one epoch to the next. */
  habitOf(pseudonym: Pseudonym): Habit | undefined {
    return this.correspondents.get(pseudonym)?.tunnel?.habit;
  }

  close(): void {
    if (this.over) return;
    this.over = true;
    this.host.registry.orphan([...this.correspondents.values()].flatMap(({ tunnel }) => tunnel ?? []));
    for (const collection of [
      this.correspondents,
      this.pending,
      this.pressing,
      this.withFlows,
      this.unanswered,
    ]) {
      collection.clear();
    }
    this.host.closed(this);
  }

  /**
   * Runs `action` without calling `woke`. The rounds are in the middle of a call here, and ask `urgent` after
   * it anyway.
   */
  private quietly(action: () => void): void {
    this.called = true;
    try {
      action();
    } finally {
      this.called = false;
    }
  }

  private correspondent(pseudonym: Pseudonym): Correspondent {
    const known = this.correspondents.get(pseudonym);
    if (known) return known;
    const created = new Correspondent(pseudonym, this.ordinal, this.host.registry, () => this.sort(created));
    this.correspondents.set(pseudonym, created);
    return created;
  }

  private sort(correspondent: Correspondent): void {
    if (this.over) return;
    const wasUrgent = this.pressing.has(correspondent);
    include(this.pending, correspondent, correspondent.pending);
    include(this.pressing, correspondent, correspondent.urgent);
    include(this.withFlows, correspondent, (correspondent.tunnel?.flowCount ?? 0) > 0);
    if (!correspondent.urgent) return;
    const awaited = this.unanswered.delete(correspondent);
    if ((awaited || !wasUrgent) && !this.called) this.host.woke(this);
  }
}
