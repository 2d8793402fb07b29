/** Destinations on loopback for tests of the proxy port and the exit, all closed after each test. */
import { afterEach, test } from '@jest/globals';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { networkInterfaces } from 'node:os';
import ipaddr from 'ipaddr.js';
import { bytes, Peer, portBytes, udpPeer } from '../../harness/socks.js';

const hasIPv6 = Object.values(networkInterfaces()).some((list) =>
  list.some(({ address }) => address === '::1'),
);
export const testWithIPv6 = hasIPv6 ? test : test.skip;

/** Returns `keep`, which has a peer or anything with `close` closed after the current test. */
export function keeper() {
  const kept = [];
  afterEach(async () => {
    for (const thing of kept.splice(0).reverse())
      await (thing.close ? thing.close() : thing.socket.destroy());
  });
  return (thing) => {
    kept.push(thing);
    return thing;
  };
}

/** Values in order of arrival, awaited one at a time. */
export function mailbox() {
  const values = [];
  const readers = [];
  return {
    values,
    put: (value) => (readers.length > 0 ? readers.shift()(value) : values.push(value)),
    next: async () => (values.length > 0 ? values.shift() : new Promise((resolve) => readers.push(resolve))),
  };
}

/** Hands each connection to `serve`, or else to `accept` as a `Peer`. */
export async function tcpServer({ host = '127.0.0.1', serve = undefined } = {}) {
  const sockets = [];
  const peers = mailbox();
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    sockets.push(socket.on('error', () => {}));
    if (serve) serve(socket);
    else peers.put(new Peer(socket));
  });
  await once(server.listen({ host, port: 0, backlog: 4096 }), 'listening');
  return {
    port: server.address().port,
    sockets,
    accept: peers.next,
    close() {
      for (const socket of sockets) socket.destroy();
      return new Promise((resolve) => server.close(resolve));
    },
  };
}

export const echoServer = (host = '127.0.0.1') => tcpServer({ host, serve: (socket) => socket.pipe(socket) });

export async function closedPort() {
  const server = await tcpServer();
  await server.close();
  return server.port;
}

/**
 * Writes until the connection pushes back for good, or `limit` bytes have gone, and returns how many went.
 * `tick` is a round trip elsewhere on the same path: many of them without progress mean a stall.
 */
export async function writeUntilStalled(socket, limit, tick) {
  const chunk = Buffer.alloc(64 * 1024, 7);
  let written = 0;
  const pump = () => {
    if (written >= limit || !socket.writable) return;
    written += chunk.length;
    socket.write(chunk, pump);
  };
  pump();
  for (let quiet = 0, seen = 0; quiet < 50; seen = written) {
    await tick();
    quiet = written === seen ? quiet + 1 : 0;
  }
  limit = written;
  return written;
}

/**
 * A DNS server. `zone[name]` lists addresses. Other names do not exist, and a query is left unanswered if
 * `silent(name, family)` says so.
 */
export async function dnsServer(zone, silent = () => false) {
  const udp = await udpPeer();
  const queries = [];
  udp.socket.on('message', (query, from) => {
    const labels = [];
    let end = 12;
    for (; query[end] > 0; end += query[end] + 1)
      labels.push(query.toString('latin1', end + 1, end + 1 + query[end]));
    const name = labels.join('.').toLowerCase();
    const type = query.readUInt16BE(end + 1);
    const family = type === 1 ? 4 : 6;
    queries.push(`${family} ${name}`);
    if (silent(name, family)) return;
    const records = (zone[name] ?? [])
      .map((address) => ipaddr.parse(address).toByteArray())
      .filter((address) => address.length === (family === 4 ? 4 : 16))
      .map((address) => bytes(0xc0, 12, portBytes(type), 0, 1, 0, 0, 0, 30, 0, address.length, address));
    const header = bytes(
      query.subarray(0, 2),
      0x81,
      zone[name] ? 0x80 : 0x83,
      0,
      1,
      0,
      records.length,
      0,
      0,
      0,
      0,
    );
    udp.send(bytes(header, query.subarray(12, end + 5), ...records), from);
  });
  return { address: `127.0.0.1:${udp.port}`, queries, close: udp.close };
}
