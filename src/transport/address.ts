/** `host:port` as people write it, with an IPv6 host in brackets. Formatting undoes parsing. */
import { isIPv6 } from 'node:net';

export interface Address {
  /** Without brackets. */
  readonly host: string;
  /** 0 asks a listener for any free port. */
  readonly port: number;
}

export class AddressError extends Error {
  override readonly name = 'AddressError';
}

const SHAPE = /^(?:\[([^\]]{2,64})\]|([\w.-]{1,253})):(\d{1,5})$/;

export function parseAddress(text: string): Address {
  const [, bracketed, plain, digits] = SHAPE.exec(text) ?? [];
  const host = bracketed ?? plain;
  const shown = JSON.stringify(text.slice(0, 80));
  if (host === undefined || (bracketed !== undefined && !isIPv6(bracketed))) {
    throw new AddressError(`${shown} is not an address: write HOST:PORT, or [HOST]:PORT for IPv6`);
  }
  const port = Number(digits);
  if (port > 65535) throw new AddressError(`${shown} has a port above 65535`);
  return { host, port };
}

export const formatAddress = ({ host, port }: Address): string =>
  host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
