/** SOCKS5's address field, and the replies and datagram headers that hold one. Every reply has its full length. */
import { FAILURES, type Destination } from '../protocol/flows/dialer.js';
import { concat, utf8 } from '../protocol/wire/bytes.js';
import { addressOf, parseIpAddress } from '../transport/host-syntax.js';
import { destinationOf, type Outcome } from './dialect.js';

export const VERSION = 5;
export const COMMAND_NOT_SUPPORTED = 7;
export const ADDRESS_TYPE_NOT_SUPPORTED = 8;

const IPV4 = 1;
const NAME = 3;
const IPV6 = 4;
const NOWHERE = Uint8Array.of(IPV4, 0, 0, 0, 0, 0, 0);
/** In requests, replies and datagrams alike, three bytes come before the address field. */
const FIELD_OFFSET = 3;

/** The destination of a request or datagram and what follows it, or undefined if it is unusable. */
export function readAddressField(message: Buffer): { to: Destination; rest: Buffer } | undefined {
  const type = message[FIELD_OFFSET];
  const start = FIELD_OFFSET + (type === NAME ? 2 : 1);
  const length = type === IPV4 ? 4 : type === IPV6 ? 16 : type === NAME ? message[start - 1] : undefined;
  if (length === undefined || message.length < start + length + 2) return undefined;
  const bytes = message.subarray(start, start + length);
  const host = type === NAME ? bytes.toString('latin1') : addressOf(bytes).toString();
  const to = destinationOf(host, message.readUInt16BE(start + length));
  return to && { to, rest: message.subarray(start + length + 2) };
}

function addressField({ host, port }: Destination): Uint8Array | undefined {
  const bytes = parseIpAddress(host)?.toByteArray();
  return bytes && Uint8Array.of(bytes.length === 4 ? IPV4 : IPV6, ...bytes, port >> 8, port & 0xff);
}

export const reply = (code: number, bound?: Destination): Uint8Array =>
  concat([Uint8Array.of(VERSION, code, 0), (bound && addressField(bound)) ?? NOWHERE]);

export const answer = (outcome: Outcome, bound?: Destination): Uint8Array =>
  reply(
    outcome === 'opened' ? 0 : FAILURES.indexOf(outcome === 'no-persona' ? 'refused-by-policy' : outcome) + 1,
    bound,
  );

export const replyWithName = (name: string): Uint8Array =>
  concat([Uint8Array.of(VERSION, 0, 0, NAME, name.length), utf8(name), Uint8Array.of(0, 0)]);

/** Undefined for a datagram that is malformed or a fragment. */
export function unwrapDatagram(datagram: Uint8Array): { to: Destination; rest: Buffer } | undefined {
  if (datagram[0] !== 0 || datagram[1] !== 0 || datagram[2] !== 0) return undefined;
  return readAddressField(Buffer.from(datagram.buffer, datagram.byteOffset, datagram.length));
}

/** Undefined if `from` is not an address. */
export function wrapDatagram(from: Destination, bytes: Uint8Array): Uint8Array | undefined {
  const field = addressField(from);
  return field && concat([new Uint8Array(FIELD_OFFSET), field, bytes]);
}
