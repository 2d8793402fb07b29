/**
 * Made-up IPv4 addresses that stand for names, for programs that insist on an address before they connect. The name
 * still goes to the exit, and nothing is looked up here (R18). Each persona needs a table of its own (R20).
 *
 * Addresses are drawn at random. So one that a program kept from an earlier table hardly ever leads to another name,
 * and one that it sends to a server says nothing of what else was looked up.
 */
import { randomInt } from 'node:crypto';
import type { Alarm } from '../protocol/host/host.js';
import { plainTiming, type Timing } from './socket-flow.js';

export const MAX_NAMES = 4096;
/** A name is forgotten once it has been unused for one or two of these. */
export const NAME_SWEEP_MS = 3_600_000;

/** In 198.18.0.0/15, which is set aside for benchmarks (RFC 2544) and leads nowhere. */
export const isMadeUp = (address: string): boolean => /^198\.1[89]\.\d+\.\d+$/.test(address);

/** From its upper half. A gateway's device has the lower half for addresses of its own. */
const draw = (): string => `198.19.${randomInt(256)}.${randomInt(1, 255)}`;

interface Entry {
  readonly name: string;
  readonly address: string;
  used: boolean;
}

export class NameTable {
  /** The least recently used comes first. */
  private readonly byAddress = new Map<string, Entry>();
  private readonly byName = new Map<string, Entry>();
  private sweeping: Alarm | undefined;

  constructor(private readonly clock: Timing = plainTiming) {}

  /** `name` is in lower case, without a final dot. */
  addressOf(name: string): string {
    const entry = this.byName.get(name) ?? this.add(name);
    this.touch(entry);
    return entry.address;
  }

  nameOf(address: string): string | undefined {
    const entry = this.byAddress.get(address);
    if (entry) this.touch(entry);
    return entry?.name;
  }

  clear(): void {
    for (const entry of this.byAddress.values()) this.remove(entry);
    this.sweeping?.cancel();
    this.sweeping = undefined;
  }

  private add(name: string): Entry {
    let address = draw();
    while (this.byAddress.has(address)) address = draw();
    const [oldest] = this.byAddress.values();
    if (oldest && this.byAddress.size >= MAX_NAMES) this.remove(oldest);
    const entry = { name, address, used: true };
    this.byName.set(name, entry);
    return entry;
  }

  private touch(entry: Entry): void {
    entry.used = true;
    this.byAddress.delete(entry.address);
    this.byAddress.set(entry.address, entry);
    this.sweeping ??= this.clock.after(NAME_SWEEP_MS, () => this.sweep());
  }

  private remove({ name, address }: Entry): void {
    this.byName.delete(name);
    this.byAddress.delete(address);
  }

  private sweep(): void {
    for (const entry of this.byAddress.values()) {
      if (entry.used) entry.used = false;
      else this.remove(entry);
    }
    this.sweeping = this.byName.size > 0 ? this.clock.after(NAME_SWEEP_MS, () => this.sweep()) : undefined;
  }
}
