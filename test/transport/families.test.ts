/** Names are answered by the test, and lead only to its own listeners on loopback or to sockets that it plays. */
import { afterEach, expect, jest, test } from '@jest/globals';
import dns from 'node:dns/promises';
import { EventEmitter } from 'node:events';
import { checkSending } from '../../src/cli/doctor/broadcast.js';
import { openPort } from '../../src/transport/open-port.js';
import { race } from '../../src/transport/race.js';
import { ipv4Of } from '../../src/transport/resolve.js';
import { testWithIPv6 } from '../support/destinations.js';
import { dialOnce, startListener } from './support.js';

afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
});

const nameHas = (...addresses) =>
  jest.spyOn(dns, 'lookup').mockResolvedValue(addresses.map((address) => ({ address })));

async function played() {
  jest.useFakeTimers();
  const [sockets, results] = [[], []];
  const events = { connected: ({ host }) => results.push(host), failed: ({ code }) => results.push(code) };
  const { cancel } = race({ host: 'guard.test', port: 1 }, events, (host) => {
    sockets.push(Object.assign(new EventEmitter(), { host, destroy: jest.fn() }));
    return sockets.at(-1);
  });
  await jest.advanceTimersByTimeAsync(0);
  return { sockets, results, cancel, closed: () => sockets.map(({ destroy }) => destroy.mock.calls.length) };
}

test('an address 280 ms away wins over a dead one that is tried after it', async () => {
  nameHas('127.0.0.1', '127.0.0.2', '::1');
  const { sockets, results, closed } = await played();
  jest.advanceTimersByTime(280);
  expect(sockets.map(({ host }) => host)).toEqual(['127.0.0.1', '::1']);
  expect(closed()).toEqual([0, 0]);
  sockets[0].emit('connect');
  jest.runAllTimers();
  expect([results, closed()]).toEqual([['127.0.0.1'], [0, 1]]);
});

test('a dial fails only once every address has, and as refused if one was', async () => {
  nameHas('::1', '127.0.0.1', '127.0.0.2');
  const { sockets, results } = await played();
  ['ENETUNREACH', 'ECONNREFUSED', 'EHOSTUNREACH'].forEach((code, i) => sockets[i].emit('error', { code }));
  jest.runAllTimers();
  expect(results).toEqual(['ECONNREFUSED']);
});

test('a name that does not resolve fails, and a cancelled dial leaves no socket', async () => {
  nameHas('::1', '127.0.0.1').mockRejectedValueOnce({ code: 'ENOTFOUND' });
  expect((await played()).results).toEqual(['ENOTFOUND']);
  const { results, cancel, closed } = await played();
  cancel();
  jest.runAllTimers();
  expect([results, closed()]).toEqual([[], [1]]);
});

testWithIPv6('a listener at a name is reached in both families, and in any spelling', async () => {
  nameHas('::1', '127.0.0.1');
  const server = await startListener({ address: 'relay.test:0' });
  for (const host of ['127.0.0.1', '[::1]', '[0:0:0:0:0:0:0:1]', '[::FFFF:7f00:1]', 'Relay.Test.'])
    expect(await dialOnce({ ...server, address: `${host}:${server.port}` })).toHaveProperty('link');
});

test("broadcast finds a name's IPv4 address behind its IPv6 one", async () => {
  nameHas('::1', '127.0.0.1');
  expect(await Promise.all(['relay.test', '::ffff:127.0.0.2', '::1'].map(ipv4Of))).toEqual([
    '127.0.0.1',
    '127.0.0.2',
    undefined,
  ]);
});

test("the doctor finds a broadcast address for a relay's IPv4 address in IPv6's spelling", async () => {
  const finding = await checkSending({ listen: '[::ffff:127.0.0.1]:1', broadcast: 'auto' }, undefined);
  expect(JSON.stringify(finding)).toContain('127.255.255.255');
});

/** What `openPort` holds on a machine where binding a host fails with `errors[host]`. */
async function bound(address, errors, options = {}) {
  const held = new Set();
  const create = () => {
    const server = new EventEmitter();
    let entry;
    return Object.assign(server, {
      address: () => ({ port: 1 }),
      close: (done) => done(held.delete(entry)),
      listen({ host, ipv6Only }) {
        if (!errors[host]) held.add((entry = ipv6Only ? `only ${host}` : host));
        process.nextTick(() => server.emit(errors[host] ? 'error' : 'listening', { code: errors[host] }));
        return server;
      },
    });
  };
  await openPort(address, create, options).catch(({ code }) => held.add(code));
  return [...held];
}

test.each([
  ['[::]:1', {}, ['::']],
  ['[::]:1', { '::': 'EAFNOSUPPORT' }, ['0.0.0.0']],
  ['[::]:1', { '::': 'EADDRINUSE' }, ['EADDRINUSE']],
  ['[::1]:1', { '::1': 'EADDRNOTAVAIL' }, ['EADDRNOTAVAIL']],
  ['relay.test:1', { '::1': 'EADDRNOTAVAIL' }, ['127.0.0.1']],
  ['relay.test:1', { '127.0.0.1': 'EADDRINUSE' }, ['EADDRINUSE']],
])('%s with the failures %j holds %j', async (address, errors, held) => {
  nameHas('::1', '127.0.0.1');
  expect(await bound(address, errors)).toEqual(held);
});

test("every IPv6 interface can be had beside the node's IPv4 address, on the same port", async () => {
  expect(await bound('[::]:1', {}, { among: ['127.0.0.1:1', '[::]:1'] })).toEqual(['only ::']);
  expect(await bound('[::]:1', {}, { among: ['127.0.0.1:2', '[::]:1'] })).toEqual(['::']);
});

test('a local port that is taken is drawn again, but not for ever', async () => {
  nameHas('127.0.0.1');
  const { sockets, results } = await played();
  for (const socket of sockets) socket.emit('error', { code: 'EADDRINUSE' });
  expect([sockets.length, results]).toEqual([4, ['EADDRINUSE']]);
});
