/**
 * Made-up addresses that stand for names. A lookup is answered here and sends nothing: the name travels with the
 * connection, and the exit resolves it.
 */
import { randomBytes, randomInt } from 'node:crypto';
import { Destination } from '../protocol/flows/dialer.js';
import { addressOf } from '../transport/host-syntax.js';
import { ADDRESSES, bytesOf, isOnLink, isOwn } from './addresses.js';
import { LIMITS } from './limits.js';
import type { Endpoint } from './packets.js';

const IPV6_POOL = bytesOf(ADDRESSES.ipv6).subarray(0, 8);

interface Entry {
  readonly name: string;
  readonly ipv4: Buffer;
  readonly ipv6: Buffer;
  usedAt: number;
}

export class Names {
  /** The least recently used comes first. */
  private readonly byName = new Map<string, Entry>();
  private readonly byAddress = new Map<string, Entry>();

  get size(): number {
    return this.byName.size;
  }

  addressesOf(name: string): { readonly ipv4: Buffer; readonly ipv6: Buffer } {
    return this.touch(this.byName.get(name) ?? this.add(name));
  }

  nameOf(address: Buffer): string | undefined {
    const entry = this.byAddress.get(address.toString('hex'));
    return entry && this.touch(entry).name;
  }

  /** What to ask the exit for. Undefined for what must not go there, such as the address of a forgotten name. */
  destinationOf({ address, port }: Endpoint): Destination | undefined {
    if (!isOwn(address))
      return isOnLink(address) ? undefined : new Destination(addressOf(address).toString(), port);
    const name = this.nameOf(address);
    return name === undefined ? undefined : new Destination(name, port);
  }

  expire(now: number): void {
    for (const entry of this.byName.values()) {
      if (now - entry.usedAt < LIMITS.nameIdleMs) return;
      this.remove(entry);
    }
  }

  /** Addresses are drawn at random, so that one which a program kept from an earlier run seldom means another name. */
  private add(name: string): Entry {
    const [oldest] = this.byName.values();
    if (oldest && this.byName.size >= LIMITS.names) this.remove(oldest);
    let ipv4: Buffer;
    do ipv4 = Buffer.of(198, 19, randomInt(256), randomInt(1, 255));
    while (this.byAddress.has(ipv4.toString('hex')));
    const entry = { name, ipv4, ipv6: Buffer.from([...IPV6_POOL, ...randomBytes(8)]), usedAt: 0 };
    for (const address of [entry.ipv4, entry.ipv6]) this.byAddress.set(address.toString('hex'), entry);
    return entry;
  }

  private touch(entry: Entry): Entry {
    entry.usedAt = performance.now();
    this.byName.delete(entry.name);
    this.byName.set(entry.name, entry);
    return entry;
  }

  private remove({ name, ipv4, ipv6 }: Entry): void {
    this.byName.delete(name);
    for (const address of [ipv4, ipv6]) this.byAddress.delete(address.toString('hex'));
  }
}
