/**
 * The exit policy, as a pure function of the address about to be dialled. An IPv6 address that a gateway
 * would turn into an IPv4 one is judged as both. No setting opens the relay's own listeners.
 */
import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import { addressOf, isUnspecified, parseIpAddress, type Address } from '../../transport/host-syntax.js';

export interface ExitPolicy {
  /** Ranges in CIDR form, or single addresses, that are opened although closed by default. */
  readonly allow: readonly string[];
  /** Wins over `allow`. */
  readonly deny: readonly string[];
  /** Ports that are opened although closed by default. */
  readonly allowPorts: readonly number[];
  /** Wins over `allowPorts`. */
  readonly denyPorts: readonly number[];
}

export type Range = readonly [base: Address, bits: number];

/** Where the relay's machine is attached now. */
export interface Attachment {
  /** Its interfaces' addresses and their broadcast addresses, in the spelling of `Address.toString`. */
  readonly addresses: ReadonlySet<string>;
  /** The prefixes of its interfaces. Whoever is in one is a neighbour, behind the same firewall. */
  readonly networks: readonly Range[];
}

export interface Machine extends Attachment {
  /** Where the relay listens. */
  readonly ports: readonly number[];
}

export type Permits = (address: Address, port: number, machine: Machine) => boolean;

const MAPPED_PREFIX_BITS = 96;

/** Only the usual spellings count here: `10/8` or `010.0.0.0/8` would not mean what its writer thinks. */
function parseRange(text: string): Range {
  const [, literal = '', length] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const family = isIP(literal);
  const base = family === 0 ? undefined : parseIpAddress(literal);
  const width = family === 4 ? 32 : 128;
  const mapped = family === 6 && base?.kind() === 'ipv4';
  const bits = Number(length ?? width) - (mapped ? MAPPED_PREFIX_BITS : 0);
  if (!base || bits < 0 || Number(length) > width) {
    throw new RangeError(`"${text}" in the exit policy is not an address or a range such as 10.0.0.0/8.`);
  }
  return [base, bits];
}

const within = (ranges: readonly Range[], address: Address): boolean =>
  ranges.some(([base, bits]) => base.kind() === address.kind() && address.match(base, bits));

function rangeSet(...texts: string[]): (address: Address) => boolean {
  const ranges = texts.map(parseRange);
  return (address) => within(ranges, address);
}

/** Where a packet can reach this machine without naming one of its interfaces. */
const reachesAnyMachine = rangeSet(
  '0.0.0.0/8',
  '127.0.0.0/8',
  '224.0.0.0/4',
  '255.255.255.255',
  '::1',
  'ff00::/8',
);

/** With the sets above and below, all that IANA's special-purpose registries list as not globally reachable. */
const isSpecial = rangeSet(
  ...['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16'], // private
  '100.64.0.0/10', // carrier NAT
  '169.254.0.0/16', // link-local
  ...['192.0.0.0/24', '192.88.99.0/24', '240.0.0.0/4'], // reserved
  '198.18.0.0/15', // benchmarks
  ...['192.0.2.0/24', '198.51.100.0/24', '203.0.113.0/24', '2001:db8::/32', '3fff::/20'], // documentation
  '2001::/23', // the IETF's protocols, such as Teredo
);

/**
 * The parts of 2001::/23 that are global. Its anycast addresses, like those in 192.0.0.0/24, are listed as global too, but
 * stay closed: the nearest router answers them, and one is for opening ports in its firewall.
 */
const isGlobalException = rangeSet('2001:3::/32', '2001:4:112::/48', '2001:20::/28', '2001:30::/28');

/** The rest of IPv6 is local, multicast or unassigned. */
const isRoutable = rangeSet('0.0.0.0/0', '2000::/3', '64:ff9b::/96');

const isGlobal = (address: Address): boolean =>
  isRoutable(address) && (!isSpecial(address) || isGlobalException(address));

/** NAT64, and the two obsolete forms that also end in an IPv4 address. */
const endsInIPv4 = rangeSet('64:ff9b::/96', '64:ff9b:1::/96', '::ffff:0:0:0/96', '::/96');
const is6to4 = rangeSet('2002::/16');

const CLOSED_PORTS = [25];

function embeddedIPv4(address: Address): Address[] {
  if (address instanceof ipaddr.IPv4 || address.range() === 'loopback') return [];
  if (endsInIPv4(address)) return [addressOf(address.toByteArray().slice(12))];
  return is6to4(address) ? [addressOf(address.toByteArray().slice(2, 6))] : [];
}

/** Throws a `RangeError` that names the first entry that is not a range. */
export function compilePolicy(policy: ExitPolicy): Permits {
  const allowed = rangeSet(...policy.allow);
  const denied = rangeSet(...policy.deny);
  const closedPorts = new Set([
    ...CLOSED_PORTS.filter((port) => !policy.allowPorts.includes(port)),
    ...policy.denyPorts,
  ]);

  return (address, port, machine) => {
    if (!Number.isInteger(port) || port < 1 || port > 0xffff || closedPorts.has(port)) return false;
    const forms = [address, ...embeddedIPv4(address)];
    // The kernel treats 0.0.0.0 and :: as loopback, which would get around the checks below.
    if (forms.some((form) => isUnspecified(form) || denied(form))) return false;
    const own = forms.some((form) => reachesAnyMachine(form) || machine.addresses.has(form.toString()));
    if (own && machine.ports.includes(port)) return false;
    const closed = own || forms.some((form) => !isGlobal(form) || within(machine.networks, form));
    return !closed || forms.every(allowed);
  };
}
