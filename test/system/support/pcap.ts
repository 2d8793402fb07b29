/** Reads what tcpdump wrote on this machine: IPv4 over Ethernet. */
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
  const header = protocol === 'udp' ? 8 : (segment[12] >> 4) * 4;
  return {
    ...ends,
    toEveryone: frame.subarray(0, 6).every((byte) => byte === 255),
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
    at += RECORD_HEADER + length;
  }
  return packets;
}
