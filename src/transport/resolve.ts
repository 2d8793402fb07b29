/** The addresses of a node's host, from the system's resolver. Destinations never come here (R18). */
import dns from 'node:dns/promises';
import { isIP, isIPv4 } from 'node:net';
import { parseHost } from './host-syntax.js';
import { pinnedAddresses } from './vpn-bypass.js';

const MAX_ADDRESSES = 16;

/** In the system's order of preference, and never empty. Rejects with Node's own error. */
export async function lookUp(host: string): Promise<string[]> {
  const parsed = parseHost(host);
  // An IPv4 address in IPv6's spelling is plain IPv4, which also works on a machine without IPv6.
  if (parsed?.kind === 'address' && parsed.address.kind() === 'ipv4') return [parsed.address.toString()];
  if (isIP(host)) return [host];
  const found = await dns.lookup(host, { all: true });
  return [...new Set(found.map(({ address }) => address))].slice(0, MAX_ADDRESSES);
}

/** The same, but a name that `prifi vpn` has pinned is not looked up. */
export async function addressesOf(host: string): Promise<string[]> {
  const pinned = isIP(host) ? [] : pinnedAddresses(host);
  return pinned.length > 0 ? pinned : lookUp(host);
}

/** For broadcast, which only IPv4 has. */
export const ipv4Of = async (host: string): Promise<string | undefined> =>
  (await addressesOf(host)).find(isIPv4);
