/** Reads what tcpdump wrote on this machine: IPv4 over Ethernet. Of an IPv6 packet it gives only that fact. */
import { endianness } from 'node:os';

const [FILE_HEADER, RECORD_HEADER, ETHERNET_HEADER] = [24, 16, 14];
const PROTOCOLS = { 6: 'tcp', 17: 'udp' };

function packetOf(frame) {
  const ip = frame.subarray(ETHERNET_HEADER);
  const protocol = PROTOCOLS[ip[9]] ?? 'other';
  const ends = { protocol, from: ip.subarray(12, 16).join('.'), to: ip.subarray(16, 20).join('.') };
  if (protocol === 'other') return ends;
  const ipHeader = (ip[0] & 15) * 4;
  const segment = ip.subarray(ipHeader);
  const toEveryone = frame.subarray(0, 6).every((byte) => byte === 255);
  // Only a datagram's first fragment has UDP's header.
  if ((ip.readUInt16BE(6) & 0x1fff) > 0)
    return { ...ends, toEveryone, laterFragment: true, length: ip.readUInt16BE(2) - ipHeader };
  const header = protocol === 'udp' ? 8 : (segment[12] >> 4) * 4;
  return {
    ...ends,
    toEveryone,
    fromPort: segment.readUInt16BE(0),
    toPort: segment.readUInt16BE(2),
    sequence: protocol === 'tcp' ? segment.readUInt32BE(4) : undefined,
    /** Of the whole payload, of which `payload` may be only the start. */
    length: ip.readUInt16BE(2) - ipHeader - header,
    payload: segment.subarray(header),
  };
}

export function readPackets(file) {
  const packets = [];
  for (let at = FILE_HEADER; at < file.length;) {
    const length = file[`readUInt32${endianness()}`](at + 8);
    const frame = file.subarray(at + RECORD_HEADER, at + RECORD_HEADER + length);
    if (frame.readUInt16BE(12) === 0x0800) packets.push(packetOf(frame));
    if (frame.readUInt16BE(12) === 0x86dd) packets.push({ protocol: 'ipv6' });
    at += RECORD_HEADER + length;
  }
  return packets;
}

const TLS_RECORD_START = Buffer.of(23, 3, 3);
/** A TLS 1.3 record's header; then its tag and the byte that tells its true type. */
const [TLS_HEADER, TLS_OVERHEAD] = [5, 17];

/** The plaintext length of each TLS record in one direction of one connection, from packets that were kept whole. */
export function tlsRecordLengths(segments) {
  const first = segments.find(({ payload }) => payload.subarray(0, 3).equals(TLS_RECORD_START));
  const placed = segments
    .map(({ sequence, payload }) => ({ at: (sequence - first.sequence) | 0, payload }))
    .filter(({ at }) => at >= 0);
  const stream = Buffer.alloc(placed.reduce((end, { at, payload }) => Math.max(end, at + payload.length), 0));
  for (const { at, payload } of placed) stream.set(payload, at);
  const lengths = [];
  for (let at = 0; at + TLS_HEADER <= stream.length; at += TLS_HEADER + stream.readUInt16BE(at + 3)) {
    if (!stream.subarray(at, at + 3).equals(TLS_RECORD_START)) throw new Error(`no TLS record at byte ${at}`);
    lengths.push(stream.readUInt16BE(at + 3) - TLS_OVERHEAD);
  }
  return lengths;
}
