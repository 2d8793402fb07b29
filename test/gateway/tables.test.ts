import { expect, test } from '@jest/globals';
import { until } from '../../harness/waiting.js';
import { InFlight } from '../../src/gateway/in-flight.js';
import { LIMITS } from '../../src/gateway/limits.js';
import { descriptorLimit } from '../../src/system/descriptors.js';
import { MAX_NAMES } from '../../src/transport/name-table.js';
import { LISTENER, OWN, PEER, PEER6, openRig, tcp, udp } from './rig.js';

const [SYN, RESET] = [2, 4 | 16];
const count = (list, length) => until(`${length} of them`, () => list.length >= length);
const after = (milliseconds) => performance.now() + milliseconds + 1;
const addressFor = ({ router }, name) => router.names.addressesOf(name).ipv4.join('.');
const replyFrom = (address, port) => Buffer.of(0, 0, 0, 1, ...address.split('.'), 0, port, 33);

test('a SYN is held, however often it comes, until the exit has answered for its name', async () => {
  const rig = await openRig();
  const syn = tcp(1, addressFor(rig, 'example.org'));
  for (let i = 0; i < 100; i++) rig.send(syn);
  await count(rig.requests, 1);
  expect([rig.router.tcp.size, rig.written]).toEqual([1, []]);
  expect(rig.requests[0].bytes.toString('latin1')).toBe('\x05\x01\0\x05\x01\0\x03\x0bexample.org\0\x50');
  rig.requests[0].socket.write(Buffer.of(5, 0, 5, 0, 0, 1, 0, 0, 0, 0, 0, 0));
  await count(rig.written, 1);
  expect(rig.written).toMatchObject([{ to: OWN, toPort: LISTENER, flags: SYN }]);
});

test.each([
  [1, PEER, { icmp: [3, 0] }],
  [2, PEER, { icmp: [3, 13] }],
  [2, PEER6, { icmp: [1, 1] }],
  [4, PEER6, { icmp: [1, 3] }],
  [5, PEER, { flags: RESET }],
  [5, PEER6, { flags: RESET }],
  [200, PEER, { icmp: [3, 0] }],
])("the proxy's reply %i for %s becomes %j, and leaves no entry", async (code, to, answer) => {
  const { send, written, router } = await openRig(code);
  send(tcp(1, to));
  await count(written, 1);
  expect([written, router.tcp.size]).toMatchObject([[{ from: to, ...answer }], 0]);
});

test('a flood of SYNs fills the table and no more, and what is never completed expires', async () => {
  const { send, written, router } = await openRig();
  // Connections to the resolver share the table, and need no descriptor before they are complete.
  for (let port = 1000; port < 1000 + LIMITS.connections + 50; port++) send(tcp(port, PEER, { toPort: 53 }));
  expect(router.tcp.size).toBe(LIMITS.connections);
  expect(written.filter(({ flags }) => flags === RESET)).toHaveLength(50);
  router.expire(after(LIMITS.acceptMs));
  send(tcp(1, PEER, { toPort: 53 }));
  expect(written.at(-1).flags).toBe(SYN);
  for (let i = 0; i < 2; i++) router.expire(after(LIMITS.closedIdleMs));
  expect(router.tcp.size).toBe(0);
});

test('closed connections are remembered up to a bound', async () => {
  const { send, router } = await openRig();
  for (let port = 1000; port < 1050 + LIMITS.closedConnections; port++)
    for (const flags of [SYN, RESET]) send(tcp(port, PEER, { toPort: 53, flags }));
  expect(router.tcp.size).toBe(LIMITS.closedConnections);
});

(descriptorLimit() >= 1024 ? test : test.skip)('associations are bounded, and expire', async () => {
  const { send, router } = await openRig();
  for (let port = 1000; port < 1050 + LIMITS.associations; port++) send(udp(port, PEER));
  expect(router.udp.size).toBe(LIMITS.associations);
  router.expire(after(LIMITS.associationIdleMs / 2));
  expect(router.udp.size).toBe(LIMITS.associations);
  router.expire(after(LIMITS.associationIdleMs));
  expect(router.udp.size).toBe(0);
});

test('only so many datagrams wait for their association', async () => {
  const { send, datagrams } = await openRig(0);
  for (let i = 0; i < 2 * LIMITS.waitingDatagrams; i++) send(udp(1, PEER));
  await count(datagrams, 1);
  send(udp(1, PEER, { data: 'last' }));
  await until('the last', () => datagrams.at(-1).bytes.includes('last'));
  expect(datagrams).toHaveLength(LIMITS.waitingDatagrams + 1);
});

test('replies from two names on one port are told apart, and the exit cannot pose as the resolver', async () => {
  const rig = await openRig(0);
  const addresses = ['a.example', 'b.example'].map((name) => addressFor(rig, name));
  for (const [index, to] of addresses.entries()) {
    rig.send(udp(1, to));
    await count(rig.datagrams, index + 1);
    for (const reply of [replyFrom(PEER, 53), replyFrom(OWN, 8), Buffer.of(0), replyFrom(PEER, 7)])
      rig.datagrams[index].reply(reply);
    await until('the reply', () => rig.written.at(-1)?.from === to);
  }
  expect(rig.written).toMatchObject(addresses.map((from) => ({ from, fromPort: 7, toPort: 1 })));
});

test('a flood of names pushes out the oldest, whose address then leads nowhere', async () => {
  const rig = await openRig(0);
  const first = addressFor(rig, 'first.example');
  const later = Array.from({ length: MAX_NAMES }, (_, i) => addressFor(rig, `${i}.example`));
  expect(new Set([first, ...later]).size).toBe(MAX_NAMES + 1);
  rig.send(tcp(1, first));
  expect([rig.written, rig.router.tcp.size]).toMatchObject([[{ icmp: [3, 1] }], 0]);
});

test('once the gateway refuses, what waited fails, and nothing more is asked of the proxy', async () => {
  const { send, written, router, requests } = await openRig();
  for (const make of [tcp, udp]) send(make(1, PEER));
  await count(requests, 2);
  router.refuse();
  for (const make of [tcp, udp]) send(make(2, PEER));
  expect(written.map(({ icmp }) => icmp[1])).toEqual([0, 0, 13]);
  expect([router.tcp.size, router.udp.size]).toEqual([0, 0]);
});

test('bytes count as on their way until the destination ends, or for as long as a slow tunnel needs', () => {
  const [inFlight, small, large] = [new InFlight(), {}, {}];
  inFlight.sent(small, 100, 0);
  expect([1000, 3000].map((now) => inFlight.isEmpty(now))).toEqual([false, true]);
  inFlight.sent(large, 1_000_000, 3000);
  expect(inFlight.isEmpty(12_000)).toBe(false);
  inFlight.settled(large);
  expect(inFlight.isEmpty(12_000)).toBe(true);
});
