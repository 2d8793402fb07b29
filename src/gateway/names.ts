/**
 * What the addresses on the device mean. A lookup is answered with a made-up address and sends nothing: the name travels
 * with the connection, and the exit resolves it. A name's IPv6 address ends in its IPv4 address.
 */
import { Destination } from '../protocol/flows/dialer.js';
import { addressOf } from '../transport/host-syntax.js';
import { NameTable } from '../transport/name-table.js';
import { ADDRESSES, bytesOf, isOnLink, isOwn } from './addresses.js';
import type { Endpoint } from './packets.js';

const IPV6_POOL = bytesOf(ADDRESSES.ipv6).subarray(0, 12);

export class Names {
  private readonly table = new NameTable();

  addressesOf(name: string): { readonly ipv4: Buffer; readonly ipv6: Buffer } {
    const ipv4 = bytesOf(this.table.addressOf(name));
    return { ipv4, ipv6: Buffer.from([...IPV6_POOL, ...ipv4]) };
  }

  /** What to ask the exit for. Undefined for what must not go there, such as the address of a forgotten name. */
  destinationOf({ address, port }: Endpoint): Destination | undefined {
    if (!isOwn(address))
      return isOnLink(address) ? undefined : new Destination(addressOf(address).toString(), port);
    if (address.length > 4 && !IPV6_POOL.equals(address.subarray(0, -4))) return undefined;
    const name = this.table.nameOf(address.subarray(-4).join('.'));
    return name === undefined ? undefined : new Destination(name, port);
  }

  clear(): void {
    this.table.clear();
  }
}
