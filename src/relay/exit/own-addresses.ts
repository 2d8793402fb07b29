/** The addresses at which this machine hears packets, and its networks, listed again when the list is a second old. */
import type { NetworkInterfaceInfo } from 'node:os';
import ipaddr from 'ipaddr.js';
import { parseIpAddress } from '../../transport/host-syntax.js';
import type { Attachment, Range } from './policy.js';

const MAX_AGE_MS = 1000;
/** DHCPv6 gives an address as a /128, though its neighbours share the /64 with it. */
const IPV6_LINK_BITS = 64;

export type Interfaces = () => NodeJS.Dict<Pick<NetworkInterfaceInfo, 'address' | 'cidr'>[]>;

function attachmentOf(interfaces: ReturnType<Interfaces>): Attachment {
  const addresses = new Set<string>();
  const networks: Range[] = [];
  for (const { address, cidr } of Object.values(interfaces).flatMap((list) => list ?? [])) {
    const parsed = parseIpAddress(address);
    if (parsed) addresses.add(parsed.toString());
    // A mask of 0 describes no network, and would close the whole Internet.
    const bits = Number(cidr?.split('/')[1] ?? 0);
    if (parsed && bits > 0)
      networks.push([parsed, Math.min(bits, parsed.kind() === 'ipv4' ? 32 : IPV6_LINK_BITS)]);
    // A /31 has no broadcast address: its other half is the neighbour.
    if (cidr && !cidr.endsWith('/31') && ipaddr.IPv4.isValidCIDR(cidr)) {
      addresses.add(ipaddr.IPv4.broadcastAddressFromCIDR(cidr).toString());
      addresses.add(ipaddr.IPv4.networkAddressFromCIDR(cidr).toString());
    }
  }
  return { addresses, networks };
}

/** The result is undefined only until the interfaces have been listed once; nothing may be dialled till then. */
export function watchOwnAddresses(interfaces: Interfaces, now: () => number): () => Attachment | undefined {
  let known: Attachment | undefined;
  let readAt = -Infinity;
  const current = (): Attachment | undefined => {
    if (now() - readAt < MAX_AGE_MS) return known;
    try {
      known = attachmentOf(interfaces());
      readAt = now();
    } catch {
      // Listing interfaces needs a file descriptor, and can fail for lack of one. Keep the last list.
    }
    return known;
  };
  current();
  return current;
}
