/**
 * The only parser of a destination's host. Every spelling of an IP address becomes the same `Address`, so the
 * exit policy checks exactly what is dialled. Text that a resolver might read as an address, such as `0x7f.1`, is
 * never treated as a name, which would get it past the policy.
 */
import { isIPv6 } from 'node:net';
import ipaddr from 'ipaddr.js';

/** An IPv4-mapped address is always held as IPv4. */
export type Address = ipaddr.IPv4 | ipaddr.IPv6;

export type Host =
  | { readonly kind: 'address'; readonly address: Address; readonly zoned: boolean }
  /** In lower case, without a final dot. */
  | { readonly kind: 'name'; readonly name: string };

const MAX_NAME_LENGTH = 253;
const LABEL = /^[\w-]{1,63}$/;
const NUMBER = /^(?:\d+|0x[\da-f]*)$/i;

const unmap = (address: Address): Address =>
  address instanceof ipaddr.IPv6 && address.isIPv4MappedAddress() ? address.toIPv4Address() : address;

/** From 4 or 16 bytes. */
export const addressOf = (bytes: ArrayLike<number>): Address =>
  unmap(ipaddr.fromByteArray(Array.from(bytes)));

export const isLoopback = (address: Address): boolean => address.range() === 'loopback';

export const isUnspecified = (address: Address): boolean => address.toByteArray().every((byte) => byte === 0);

/** Undefined for anything that is neither an address nor a name that DNS can carry in ASCII. */
export function parseHost(text: string): Host | undefined {
  if (text.length > MAX_NAME_LENGTH + 1) return undefined;
  if (text.includes(':')) {
    const [bare = '', zone] = text.split('%');
    if (!isIPv6(text) || !ipaddr.IPv6.isValid(bare)) return undefined;
    return { kind: 'address', address: unmap(ipaddr.IPv6.parse(bare)), zoned: zone !== undefined };
  }
  const name = text.endsWith('.') ? text.slice(0, -1) : text;
  const labels = name.split('.');
  if (name.length > MAX_NAME_LENGTH || !labels.every((label) => LABEL.test(label))) return undefined;
  if (!NUMBER.test(labels.at(-1) ?? '')) return { kind: 'name', name: name.toLowerCase() };
  if (!ipaddr.IPv4.isValid(name)) return undefined;
  return { kind: 'address', address: ipaddr.IPv4.parse(name), zoned: false };
}

/** The address that `text` spells, without its zone. */
export function parseIpAddress(text: string): Address | undefined {
  const host = parseHost(text);
  return host?.kind === 'address' ? host.address : undefined;
}

export const withoutBrackets = (text: string): string => /^\[(.*:.*)\]$/.exec(text)?.[1] ?? text;

/** The loopback address that `text` spells or names, in its usual spelling. No resolver is asked. */
export function loopbackOf(text: string): string | undefined {
  const host = parseHost(withoutBrackets(text));
  if (host?.kind === 'name') return host.name === 'localhost' ? '127.0.0.1' : undefined;
  return host && isLoopback(host.address) ? host.address.toString() : undefined;
}
