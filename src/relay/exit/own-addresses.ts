/** The addresses at which this machine hears packets, listed again when the list is a second old. */
import type { NetworkInterfaceInfo } from 'node:os';
import ipaddr from 'ipaddr.js';
import { parseIpAddress } from '../../transport/host-syntax.js';

const MAX_AGE_MS = 1000;

export type Interfaces = () => NodeJS.Dict<Pick<NetworkInterfaceInfo, 'address' | 'cidr'>[]>;

function addressesOf(interfaces: ReturnType<Interfaces>): Set<string> {
  const addresses = new Set<string>();
  for (const { address, cidr } of Object.values(interfaces).flatMap((list) => list ?? [])) {
    const parsed = parseIpAddress(address);
    if (parsed) addresses.add(parsed.toString());
    // A /31 has no broadcast address: its other half is the neighbour.
    if (cidr && !cidr.endsWith('/31') && ipaddr.IPv4.isValidCIDR(cidr)) {
      addresses.add(ipaddr.IPv4.broadcastAddressFromCIDR(cidr).toString());
      addresses.add(ipaddr.IPv4.networkAddressFromCIDR(cidr).toString());
    }
  }
  return addresses;
}

/** The result is undefined only until the interfaces have been listed once; nothing may be dialled till then. */
export function watchOwnAddresses(
  interfaces: Interfaces,
  now: () => number,
): () => ReadonlySet<string> | undefined {
  let addresses: ReadonlySet<string> | undefined;
  let readAt = -Infinity;
  const current = (): ReadonlySet<string> | undefined => {
    if (now() - readAt < MAX_AGE_MS) return addresses;
    try {
      addresses = addressesOf(interfaces());
      readAt = now();
    } catch {
      // Listing interfaces needs a file descriptor, and can fail for lack of one. Keep the last list.
    }
    return addresses;
  };
  current();
  return current;
}
