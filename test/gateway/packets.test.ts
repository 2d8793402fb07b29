import { expect, test } from '@jest/globals';
import dns from 'dns-packet';
import fc from 'fast-check';
import { bytesOf } from '../../src/gateway/addresses.js';
import { parsePacket, readdress } from '../../src/gateway/packets.js';
import { OWN, OWN6, PEER, PEER6, mendChecksum, openRig, read, tcp, udp, withHeadroom } from './rig.js';

const edited = (bytes, at, ...values) => (bytes.set(values, at), bytes);
const query = (name, type = 'A') => dns.encode({ id: 9, type: 'query', questions: [{ name, type }] });

test.each([
  ['a first fragment', edited(udp(1, PEER), 6, 0x20, 0)],
  ['a later fragment', edited(udp(1, PEER), 6, 0, 1)],
  ['an IPv6 fragment', edited(udp(1, PEER6), 6, 44)],
  ['another version', edited(tcp(1, PEER6), 0, 0x70)],
  ['a short IP header', edited(udp(9, PEER, { data: '' }), 0, 0x44).fill(Buffer.of(0, 12), 20, 22)],
  ['a wrong IPv4 length', edited(tcp(1, PEER), 2, 1)],
  ['a wrong IPv6 length', edited(tcp(1, PEER6), 4, 1)],
  ['a wrong UDP length', edited(udp(1, PEER), 24, 1)],
  ['a short TCP header', edited(tcp(1, PEER), 32, 0x40)],
  ['a TCP header beyond the end', edited(tcp(1, PEER), 32, 0xf0)],
  ['a ping', edited(udp(1, PEER), 9, 1)],
  ['a huge SYN', tcp(1, PEER, { data: 'x'.repeat(3000) })],
  ["mDNS, which holds the user's name", udp(1, '224.0.0.251', { toPort: 5353 })],
  ['the same on IPv6', udp(1, 'ff02::fb', { toPort: 5353 })],
  ['a broadcast', udp(1, '255.255.255.255')],
])('%s is dropped', async (_, bytes) => {
  const { router, send, written } = await openRig();
  send(bytes);
  expect([router.tcp.size, router.udp.size, written]).toEqual([0, 0, []]);
});

test('no damage to a packet makes the router throw, or write a bad one', async () => {
  const { send, written, router } = await openRig();
  const samples = [PEER, PEER6].flatMap((to) => [
    tcp(1, to),
    tcp(1, to, { flags: 16, data: 'abc' }),
    udp(1, to),
    udp(1, to, { toPort: 53, data: query('example.org') }),
  ]);
  const edits = fc.array(fc.tuple(fc.nat(80), fc.nat(255)), { maxLength: 3 });
  const damage = fc.property(fc.constantFrom(...samples), edits, fc.nat(400), (sample, changes, length) => {
    const bytes = Buffer.from(sample.subarray(0, length));
    for (const [at, value] of changes) bytes[at] = value;
    send(mendChecksum(bytes));
  });
  const towardsResolver = [tcp(2, PEER), [[23, 53]], 40];
  fc.assert(damage, { numRuns: 4000, examples: [towardsResolver] });
  expect(Math.min(written.length, router.tcp.size, router.udp.size)).toBeGreaterThan(20);
});

test('a wrong checksum stays wrong, so the kernel still drops the segment', async () => {
  const { send } = await openRig();
  expect(() => send(edited(tcp(1, PEER), 23, 53))).toThrow('a checksum is wrong');
});

test('a segment that is given other ends, of either family, has the right checksums', () => {
  const [hosts, port] = [fc.constantFrom([OWN, PEER], [OWN6, PEER6]), fc.nat(65_535)];
  const moved = fc.property(hosts, hosts, port, port, fc.uint8Array(), ([, old], [to, from], a, b, data) => {
    const packet = parsePacket(withHeadroom(tcp(1, old, { data })));
    const result = readdress(packet, { address: bytesOf(from), port: a }, { address: bytesOf(to), port: b });
    expect(read(result)).toEqual({ from, to, fromPort: a, toPort: b, flags: 2 });
  });
  fc.assert(moved, { numRuns: 1000 });
});

test.each([
  ['Example.ORG', 'A', 'NOERROR', [/^198\.19\./]],
  ['example.org', 'AAAA', 'NOERROR', [/^2001:2::c613:/]],
  ['example.org', 'MX', 'NOERROR', []],
  ['annas-laptop.local', 'A', 'NXDOMAIN', []],
  ['1.0.168.192.in-addr.arpa', 'PTR', 'NXDOMAIN', []],
  ['two words', 'A', 'NXDOMAIN', []],
])('any address answers a question for %s %s with %s, and asks nobody', async (name, type, rcode, data) => {
  const { router, send, written } = await openRig();
  send(udp(5, PEER, { toPort: 53, data: query(name, type) }));
  expect(written).toMatchObject([{ from: PEER, fromPort: 53, toPort: 5 }]);
  const answers = data.map((pattern) => ({ data: expect.stringMatching(pattern) }));
  expect(dns.decode(written[0].data)).toMatchObject({ id: 9, rcode, answers });
  expect(router.udp.size).toBe(0);
});
