/**
 * The addresses on the gateway's device. They come from the ranges for benchmarks (RFC 2544, RFC 5180), which no real
 * host has. Every user has the same ones, since programs tell their own address to their peers.
 */
import ipaddr from 'ipaddr.js';

export const ADDRESSES = {
  /** The device's own. The listener is bound to the first, and serves both families. */
  ipv4: '198.18.0.1',
  ipv6: '2001:2::1',
  /** For `resolv.conf`. Port 53 of any other address answers too. */
  resolver: '198.18.0.2',
  /** These must be routed to the device, whatever else is. They hold the addresses that stand for names. */
  ipv4Range: '198.18.0.0/15',
  ipv6Range: '2001:2::/48',
} as const;

/** As large as a packet can be, so that bulk takes few system calls and no datagram is split. */
export const MTU = 65_535;

export const bytesOf = (address: string): Buffer => Buffer.from(ipaddr.parse(address).toByteArray());

export const LOCAL_IPV4 = bytesOf(ADDRESSES.ipv4);
const IPV6_PREFIX = bytesOf(ADDRESSES.ipv6).subarray(0, 6);

/** Whether an address of 4 or 16 bytes is in one of the gateway's ranges, and so means nothing at the exit. */
export const isOwn = (address: Buffer): boolean =>
  address.length === 4
    ? address.readUInt16BE(0) >> 1 === LOCAL_IPV4.readUInt16BE(0) >> 1
    : IPV6_PREFIX.equals(address.subarray(0, 6));

const ON_LINK = new Set(['unspecified', 'broadcast', 'multicast', 'linkLocal', 'loopback', 'ipv4Mapped']);

/** What programs send to their own link, such as mDNS with the user's name in it, must not reach the exit. */
export const isOnLink = (address: Buffer): boolean => ON_LINK.has(ipaddr.fromByteArray([...address]).range());
