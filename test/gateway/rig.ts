/** A router with no device, before a mock of the proxy port. Packets are built and checked by code that it does not share. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { afterEach } from '@jest/globals';
import ipaddr from 'ipaddr.js';
import { HEADROOM } from '../../src/gateway/packets.js';
import { Router } from '../../src/gateway/router.js';

export const [OWN, OWN6, PEER, PEER6] = ['198.18.0.1', '2001:2::1', '203.0.113.80', '2001:db8::80'];
export const LISTENER = 999;

const bytesOf = (address) => Buffer.from(ipaddr.parse(address).toByteArray());
const u16 = (...values) => Buffer.from(values.flatMap((value) => [value >> 8, value & 255]));

function checksum(...parts) {
  const bytes = Buffer.concat([...parts, Buffer.of(0)]);
  let total = 0;
  for (let at = 0; at + 1 < bytes.length; at += 2) total += bytes.readUInt16BE(at);
  while (total > 0xffff) total = (total & 0xffff) + (total >>> 16);
  return 0xffff - total;
}

function packet(protocol, source, target, segment, checksumAt) {
  const [from, to] = [bytesOf(source), bytesOf(target)];
  segment.writeUInt16BE(checksum(from, to, u16(protocol, segment.length), segment), checksumAt);
  const head =
    from.length === 4
      ? u16(0x4500, 20 + segment.length, 0, 0x4000, 0x4000 | protocol, 0)
      : u16(0x6000, 0, segment.length, (protocol << 8) | 64);
  return Buffer.concat([head, from, to, segment]);
}

/** Gives a damaged TCP packet the checksum that a kernel would. Anything else stays as it is. */
export function mendChecksum(bytes) {
  const [start, at, size] = bytes[0] >> 4 === 4 ? [4 * (bytes[0] & 15), 12, 4] : [40, 8, 16];
  const segment = bytes.subarray(start);
  if (bytes[size === 4 ? 9 : 6] !== 6 || start < 20 || segment.length < 20) return bytes;
  segment.writeUInt16BE(0, 16);
  segment.writeUInt16BE(checksum(bytes.subarray(at, at + 2 * size), u16(6, segment.length), segment), 16);
  return bytes;
}

const ownFor = (to) => (to.includes(':') ? OWN6 : OWN);

export function tcp(port, to, { toPort = 80, flags = 2, data = '' } = {}) {
  const header = u16(port, toPort, 0, 7, 0, 0, 0x5000 | flags, 1000, 0, 0);
  return packet(6, ownFor(to), to, Buffer.concat([header, Buffer.from(data)]), 16);
}

export function udp(port, to, { toPort = 7, data = 'x' } = {}) {
  const payload = Buffer.from(data);
  return packet(17, ownFor(to), to, Buffer.concat([u16(port, toPort, 8 + payload.length, 0), payload]), 6);
}

/** What a kernel would make of a packet. It throws on a wrong checksum. */
export function read(bytes) {
  const [start, at, size] = bytes[0] >> 4 === 4 ? [20, 12, 4] : [40, 8, 16];
  const [protocol, segment] = [bytes[size === 4 ? 9 : 6], bytes.subarray(start)];
  const pseudoHeader = protocol === 1 ? [] : [bytes.subarray(at, start), u16(protocol, segment.length)];
  if (checksum(...pseudoHeader, segment) !== 0 || (size === 4 && checksum(bytes.subarray(0, start)) !== 0))
    throw new Error('a checksum is wrong');
  const [from, to] = [at, at + size].map((i) => `${ipaddr.fromByteArray([...bytes.subarray(i, i + size)])}`);
  if (protocol === 1 || protocol === 58) return { from, to, icmp: [...segment.subarray(0, 2)] };
  const ends = { from, to, fromPort: segment.readUInt16BE(0), toPort: segment.readUInt16BE(2) };
  return protocol === 6 ? { ...ends, flags: segment[13] } : { ...ends, data: segment.subarray(8) };
}

export const withHeadroom = (bytes) => Buffer.concat([Buffer.alloc(HEADROOM), bytes]).subarray(HEADROOM);

const closers = [];
afterEach(() => closers.splice(0).forEach((close) => close()));

/** The mock answers each request with `rig.code`, or not at all while that is undefined. */
export async function openRig(code) {
  const relay = createSocket('udp4');
  await once(relay.bind(0, '127.0.0.1'), 'listening');
  const rig = { code, requests: [], datagrams: [], written: [] };
  relay.on('message', (bytes, { port }) =>
    rig.datagrams.push({ bytes, reply: (reply) => relay.send(reply, port, '127.0.0.1') }),
  );
  const server = createServer((socket) => {
    socket.on('error', () => undefined);
    socket.once('data', (bytes) => {
      rig.requests.push({ bytes, socket });
      if (rig.code !== undefined)
        socket.write(Buffer.of(5, 0, 5, rig.code, 0, 1, 127, 0, 0, 1, ...u16(relay.address().port)));
    });
  });
  await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }), 'listening');
  const address = { host: '127.0.0.1', port: server.address().port };
  const router = new Router(LISTENER, { address }, (bytes) => rig.written.push(read(Buffer.from(bytes))));
  closers.push(() => (router.refuse(), server.close(), relay.close()));
  return Object.assign(rig, { router, send: (bytes) => router.receive(withHeadroom(bytes)) });
}
