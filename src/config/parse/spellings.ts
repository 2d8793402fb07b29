/** What `HOST:PORT` means, whichever of an address's many spellings it has. */
import { domainToASCII } from 'node:url';
import ipaddr from 'ipaddr.js';
import { splitAddress } from '../../protocol/group/rules.js';

function ipOf(host: string): ipaddr.IPv4 | ipaddr.IPv6 | undefined {
  const bare = host.replace(/%.*/, '');
  return ipaddr.isValid(bare) ? ipaddr.process(bare) : undefined;
}

/** Puts an international name into its `xn--` form, and leaves all else as it is. */
export function asciiAddress(address: string): string {
  const [, name = '', port = ''] = /^([\p{L}\p{M}\p{N}._-]{1,253})(:\d{1,5})$/u.exec(address) ?? [];
  return /[^\w.-]/.test(name) ? domainToASCII(name) + port : address;
}

export const standsForEveryInterface = (address: string): boolean =>
  ipOf(splitAddress(address)?.host ?? '')
    ?.toByteArray()
    .every((byte) => byte === 0) ?? false;

/** The usual spelling of a loopback address, and undefined for any other. */
export function loopbackSpelling(address: string): string | undefined {
  const { host = '', port = 0 } = splitAddress(address) ?? {};
  const ip = ipOf(/^localhost\.?$/i.test(host) ? '127.0.0.1' : host);
  if (ip?.range() !== 'loopback') return undefined;
  return ip.kind() === 'ipv6' ? `[::1]:${port}` : `${ip.toString()}:${port}`;
}
