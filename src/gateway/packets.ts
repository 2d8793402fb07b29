/** Reads and builds IPv4 and IPv6 packets that hold TCP, UDP or ICMP. No input makes it throw. */

export const [TCP, UDP] = [6, 17];
export const [FIN, SYN, RST, ACK] = [1, 2, 4, 16];

const [ICMP, ICMPV6] = [1, 58];
const [IPV4_HEADER, IPV6_HEADER, TCP_HEADER, UDP_HEADER, ICMP_HEADER] = [20, 40, 20, 8, 8];
const [TCP_CHECKSUM, UDP_CHECKSUM, ICMP_CHECKSUM] = [16, 6, 2];
const MAX_PACKET = 65_535;
/** Of the packet that an ICMP error quotes: enough for the kernel to find its socket. */
const QUOTED_BYTES = 128;

/** `readdress` may need this much room before a packet, to turn it from IPv4 into IPv6. */
export const HEADROOM = IPV6_HEADER - IPV4_HEADER;

export interface Endpoint {
  /** 4 or 16 bytes. */
  readonly address: Buffer;
  readonly port: number;
}

/** All of its buffers are views of what was parsed. */
export interface Packet {
  readonly protocol: number;
  readonly from: Endpoint;
  readonly to: Endpoint;
  readonly bytes: Buffer;
  /** From the TCP or UDP header on. */
  readonly segment: Buffer;
}

export const copyOf = ({ address, port }: Endpoint): Endpoint => ({ address: Buffer.from(address), port });
export const keyOf = ({ address, port }: Endpoint): string => `${address.toString('hex')}:${port}`;
export const flagsOf = ({ segment }: Packet): number => segment.readUInt8(13);
export const sequenceOf = ({ segment }: Packet): number => segment.readUInt32BE(4);
export const payloadOf = ({ segment }: Packet): Buffer => segment.subarray(UDP_HEADER);

/**
 * Undefined for anything but a whole TCP segment or UDP datagram: so also for a fragment, and for an IPv6 extension
 * header. Checksums are not checked, since the packet has crossed no wire.
 */
export function parsePacket(bytes: Buffer): Packet | undefined {
  if (bytes.length < IPV4_HEADER) return undefined;
  const first = bytes.readUInt8(0);
  const ipv4 = first >> 4 === 4;
  const start = ipv4 ? (first & 15) * 4 : IPV6_HEADER;
  const whole = ipv4
    ? start >= IPV4_HEADER && bytes.readUInt16BE(2) === bytes.length && (bytes.readUInt16BE(6) & 0x3fff) === 0
    : first >> 4 === 6 && bytes.readUInt16BE(4) + IPV6_HEADER === bytes.length;
  if (!whole || bytes.length > MAX_PACKET) return undefined;

  const protocol = bytes.readUInt8(ipv4 ? 9 : 6);
  const segment = bytes.subarray(start);
  if (protocol === TCP) {
    const header = ((segment[12] ?? 0) >> 4) * 4;
    if (header < TCP_HEADER || header > segment.length) return undefined;
  } else if (protocol !== UDP || segment.length < UDP_HEADER || segment.readUInt16BE(4) !== segment.length) {
    return undefined;
  }
  const [at, size] = ipv4 ? [12, 4] : [8, 16];
  const from = { address: bytes.subarray(at, at + size), port: segment.readUInt16BE(0) };
  const to = { address: bytes.subarray(at + size, at + 2 * size), port: segment.readUInt16BE(2) };
  return { protocol, from, to, bytes, segment };
}

/** The sum of the 16-bit words, for the Internet checksum (RFC 1071). */
function sum(bytes: Buffer): number {
  let total = 0;
  for (let at = 0; at < bytes.length; at += 2) total += ((bytes[at] ?? 0) << 8) | (bytes[at + 1] ?? 0);
  return total;
}

/** In ones' complement, carries wrap around, which is arithmetic modulo 0xffff. Never 0, which UDP reads as "none". */
const checksumOf = (total: number): number => 0xffff - (((total % 0xffff) + 0xffff) % 0xffff);

const headerLength = (address: Buffer): number => (address.length === 4 ? IPV4_HEADER : IPV6_HEADER);

function writeHeader(packet: Buffer, protocol: number, from: Buffer, to: Buffer): void {
  const header = packet.subarray(0, headerLength(from)).fill(0);
  header.set(from, header.length - 2 * from.length);
  header.set(to, header.length - to.length);
  const hops = 64;
  if (from.length === 4) {
    const dontFragment = 0x40;
    header.set([0x45, 0, packet.length >> 8, packet.length & 255, 0, 0, dontFragment, 0, hops, protocol]);
    header.writeUInt16BE(checksumOf(sum(header)), 10);
  } else {
    const length = packet.length - IPV6_HEADER;
    header.set([0x60, 0, 0, 0, length >> 8, length & 255, protocol, hops]);
  }
}

function build(protocol: number, from: Buffer, to: Buffer, checksumAt: number, ...parts: Buffer[]): Buffer {
  const packet = Buffer.concat([Buffer.alloc(headerLength(from)), ...parts]);
  const segment = packet.subarray(headerLength(from));
  writeHeader(packet, protocol, from, to);
  const pseudoHeader = protocol === ICMP ? 0 : sum(from) + sum(to) + protocol + segment.length;
  segment.writeUInt16BE(checksumOf(pseudoHeader + sum(segment)), checksumAt);
  return packet;
}

function withPorts(length: number, from: Endpoint, to: Endpoint): Buffer {
  const header = Buffer.alloc(length);
  header.writeUInt16BE(from.port, 0);
  header.writeUInt16BE(to.port, 2);
  return header;
}

const weightOf = ({ address, port }: Endpoint): number => sum(address) + port;

/**
 * Gives a TCP packet other ends, which may be of the other family, in place and without reading its data (RFC 1624).
 * The packet must have `HEADROOM` before it in its memory. Undefined if it would become too long.
 */
export function readdress(packet: Packet, from: Endpoint, to: Endpoint): Buffer | undefined {
  const { segment } = packet;
  const header = headerLength(from.address);
  if (header + segment.length > MAX_PACKET) return undefined;
  const change = weightOf(from) + weightOf(to) - weightOf(packet.from) - weightOf(packet.to);
  segment.writeUInt16BE(checksumOf(change - segment.readUInt16BE(TCP_CHECKSUM)), TCP_CHECKSUM);
  segment.writeUInt16BE(from.port, 0);
  segment.writeUInt16BE(to.port, 2);
  const result = Buffer.from(segment.buffer, segment.byteOffset - header, header + segment.length);
  writeHeader(result, TCP, from.address, to.address);
  return result;
}

/** Undefined if the two are of different families, or the payload does not fit. */
export function udpPacket(from: Endpoint, to: Endpoint, payload: Buffer): Buffer | undefined {
  const length = UDP_HEADER + payload.length;
  if (from.address.length !== to.address.length || headerLength(to.address) + length > MAX_PACKET)
    return undefined;
  const header = withPorts(UDP_HEADER, from, to);
  header.writeUInt16BE(length, 4);
  return build(UDP, from.address, to.address, UDP_CHECKSUM, header, payload);
}

/** The reset that answers a SYN, or a segment of no connection (RFC 9293, section 3.10.7.1). */
export function resetFor(packet: Packet): Buffer {
  const header = withPorts(TCP_HEADER, packet.to, packet.from);
  const acknowledges = (flagsOf(packet) & ACK) !== 0;
  if (acknowledges) header.writeUInt32BE(packet.segment.readUInt32BE(8), 4);
  else header.writeUInt32BE((sequenceOf(packet) + 1) >>> 0, 8);
  header.set([(TCP_HEADER / 4) << 4, acknowledges ? RST : RST | ACK], 12);
  return build(TCP, packet.to.address, packet.from.address, TCP_CHECKSUM, header);
}

/** The codes of "destination unreachable", in ICMP (RFC 1812) and in ICMPv6 (RFC 4443). */
const UNREACHABLE = { network: [0, 0], host: [1, 3], prohibited: [13, 1] } as const;

export type Unreachable = keyof typeof UNREACHABLE;

export function unreachableFor({ from, to, bytes }: Packet, why: Unreachable): Buffer {
  const ipv4 = from.address.length === 4;
  const header = Buffer.alloc(ICMP_HEADER);
  header.set(ipv4 ? [3, UNREACHABLE[why][0]] : [1, UNREACHABLE[why][1]]);
  const quoted = bytes.subarray(0, QUOTED_BYTES);
  return build(ipv4 ? ICMP : ICMPV6, to.address, from.address, ICMP_CHECKSUM, header, quoted);
}

/** A copy that outlives the buffer which the packet was read into, and has its own `HEADROOM`. */
export function keep({ bytes }: Packet): Packet {
  const copy = parsePacket(Buffer.concat([Buffer.alloc(HEADROOM), bytes]).subarray(HEADROOM));
  if (!copy) throw new RangeError('the packet has changed since it was parsed');
  return copy;
}
