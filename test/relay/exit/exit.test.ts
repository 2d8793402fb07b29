import { describe, expect, jest, test } from '@jest/globals';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { bytes, udpPeer } from '../../../harness/socks.js';
import { until } from '../../../harness/waiting.js';
import { Destination } from '../../../src/protocol/flows/dialer.js';
import { Budget } from '../../../src/relay/budget/budget.js';
import { createExit } from '../../../src/relay/exit/exit.js';
import { FLOOR_BYTES, SMALL_READ_BYTES } from '../../../src/relay/exit/read-ahead.js';
import {
  dnsServer,
  echoServer,
  keeper,
  mailbox,
  tcpServer,
  writeUntilStalled,
} from '../../support/destinations.js';

const keep = keeper();
const HOME = '127.0.0.1';
const ZONE = {
  'a.test': [HOME],
  'half.test': [HOME],
  'mapped.test': ['::ffff:127.0.0.1'],
  'several.test': ['127.0.0.2', HOME, '::1'],
};

async function start({ policy = {}, capacities = {}, ...options } = {}) {
  const silent = (name, family) => name.startsWith('slow') || (name === 'half.test' && family === 6);
  const dns = keep(await dnsServer(ZONE, silent));
  const exit = keep(
    createExit({
      policy: { allow: ['127.0.0.0/8', '::1'], deny: [], allowPorts: [], denyPorts: [], ...policy },
      ownPorts: () => [],
      nameServers: [dns.address],
      ...options,
    }),
  );
  function open(call) {
    const [events, data] = [mailbox(), mailbox()];
    const names = ['opened', 'ended', 'reset', 'closed'];
    const flow = call({
      ...Object.fromEntries(names.map((name) => [name, () => events.put(name)])),
      failed: events.put,
      data: data.put,
      datagram: (from, payload) => data.put(`${from.host} ${from.port} ${payload}`),
      drain() {},
    });
    return { flow, events, data };
  }
  const budget = new Budget(capacities);
  const own = budget.open();
  const connect = (host, port, account = own) =>
    open((events) => exit.connect(new Destination(host, port), events, account));
  const associate = (account = own) => open((events) => exit.associate(events, account));
  return { dns, exit, budget, connect, associate, result: (host, port) => connect(host, port).events.next() };
}

describe('a stream', () => {
  const SPELLINGS = [
    HOME,
    '127.1',
    '2130706433',
    '0x7f.1',
    '::ffff:7f00:1',
    'localhost',
    'a.test',
    'mapped.test',
  ];

  test.each(SPELLINGS)('to %s is judged as loopback, and as the listener that it reaches', async (host) => {
    const server = keep(await tcpServer());
    const ports = [];
    const open = await start({ ownPorts: () => ports });
    expect(await (await start({ policy: { allow: [] } })).result(host, server.port)).toBe(
      'refused-by-policy',
    );
    ports.push(server.port);
    expect(await open.result(host, server.port)).toBe('refused-by-policy');
    ports.pop();
    expect(await open.result(host, server.port)).toBe('opened');
    await server.accept();
    expect(server.sockets).toHaveLength(1);
  });

  test('to an address with a zone is refused', async () => {
    const { port } = keep(await tcpServer());
    expect(await (await start()).result('::ffff:127.0.0.1%1', port)).toBe('refused-by-policy');
  });

  test('to a malformed name fails with no lookup, and to an unknown one after it', async () => {
    const { dns, result } = await start();
    const { port } = keep(await tcpServer());
    for (const name of ['a.test\0', 'a .test', 'a.test\n', ''])
      expect(await result(name, port)).toBe('host-unreachable');
    expect(dns.queries).toEqual([]);
    expect(await result('unknown.test', port)).toBe('host-unreachable');
    expect(dns.queries).toContain('4 unknown.test');
  });

  test('finds the one address of several that listens', async () => {
    expect(await (await start()).result('several.test', keep(await tcpServer()).port)).toBe('opened');
  });

  test("waits for no other flow's lookup, nor for its own other family", async () => {
    const { connect, result } = await start();
    const slow = Array.from({ length: 20 }, (_, i) => connect(`slow${i}.test`, 80));
    expect(await result('half.test', keep(await tcpServer()).port)).toBe('opened');
    expect(slow.flatMap(({ events }) => events.values)).toEqual([]);
  });

  test('whose lookup outlasts the deadline times out', async () => {
    expect(await (await start({ limits: { connectMs: 20 } })).result('slow.test', 80)).toBe('timed-out');
  });

  test('that is reset while it dials connects nowhere and hears nothing', async () => {
    const [{ connect }, server] = [await start(), keep(await tcpServer())];
    const { flow, events } = connect('a.test', server.port);
    flow.reset();
    const later = connect('a.test', server.port);
    await later.events.next();
    later.flow.write(bytes('later'));
    expect(await (await server.accept()).text(5)).toBe('later');
    expect([server.sockets.length, events.values]).toEqual([1, []]);
  });

  test('reads no further than the floor while its consumer is silent', async () => {
    const [{ connect }, server] = [await start(), keep(await tcpServer())];
    const stalled = connect(HOME, server.port);
    const echo = connect(HOME, keep(await echoServer()).port);
    await echo.events.next();
    await writeUntilStalled((await server.accept()).socket, 64 << 20, async () => {
      echo.flow.write(bytes(1));
      echo.flow.consumed((await echo.data.next()).length);
    });
    expect(bytes(...stalled.data.values).length).toBeLessThan(FLOOR_BYTES + SMALL_READ_BYTES);
  });

  test('hands out bytes that its consumer may keep', async () => {
    const sent = randomBytes(300_000);
    const { port } = keep(await tcpServer({ serve: (socket) => socket.end(sent) }));
    const { flow, data } = (await start()).connect(HOME, port);
    const kept = [];
    while (bytes(...kept).length < sent.length) {
      kept.push(await data.next());
      flow.consumed(kept.at(-1).length);
    }
    expect(bytes(...kept).equals(sent)).toBe(true);
  });
});

describe('an association', () => {
  test('judges each datagram by its destination, and each reply by its source', async () => {
    const [open, closed] = [keep(await udpPeer()), keep(await udpPeer())];
    const ports = [closed.port];
    const { flow, events, data } = (await start({ ownPorts: () => ports })).associate();
    expect(await events.next()).toBe('opened');
    flow.send(new Destination('a.test', closed.port), bytes('refused'));
    flow.send(new Destination('a.test', open.port), bytes('hello'));
    const { from } = await open.next();
    await closed.send(bytes('refused'), from);
    await open.send(bytes('welcome'), from);
    expect(await data.next()).toBe(`${HOME} ${open.port} welcome`);
    ports.pop();
    flow.send(new Destination(HOME, closed.port), bytes('allowed'));
    expect(String((await closed.next()).data)).toBe('allowed');
  });

  test('goes on past datagrams that cannot be sent', async () => {
    const server = keep(await udpPeer());
    const { flow, events } = (await start()).associate();
    await events.next();
    for (const host of ['slow.test', 'unknown.test', 'a b'])
      flow.send(new Destination(host, server.port), bytes('x'));
    flow.send(new Destination(HOME, 0), bytes('x'));
    flow.send(new Destination(HOME, server.port), new Uint8Array(70_000));
    flow.send(new Destination(HOME, server.port), bytes('fine'));
    expect(String((await server.next()).data)).toBe('fine');
  });
});

test('a full exit fails new flows until one leaves', async () => {
  const [{ connect, associate, result }, { port }] = [
    await start({ capacities: { sockets: 1 } }),
    keep(await tcpServer()),
  ];
  const first = connect(HOME, port);
  expect([await result(HOME, port), await associate().events.next()]).toEqual(['not-ready', 'not-ready']);
  first.flow.reset();
  expect(await result(HOME, port)).toBe('opened');
});

test("a newcomer to a full exit gets half of it, from the other's newest flows", async () => {
  const [{ budget, connect }, { port }] = [
    await start({ capacities: { sockets: 4 } }),
    keep(await tcpServer()),
  ];
  const four = (account) => Array.from({ length: 4 }, () => connect(HOME, port, account));
  const next = (flows) => Promise.all(flows.map(({ events }) => events.next()));
  const greedy = four();
  await next(greedy);
  expect(await next(four(budget.open()))).toEqual(['opened', 'opened', 'not-ready', 'not-ready']);
  expect(greedy.map(({ events }) => events.values)).toEqual([[], [], ['reset'], ['reset']]);
});

test('bytes that a destination does not read count as memory, also after both sides have ended', async () => {
  const server = keep(await tcpServer({ serve: (socket) => socket.end() }));
  const { budget, connect } = await start();
  const { flow, events } = connect(HOME, server.port);
  expect([await events.next(), await events.next()]).toEqual(['opened', 'ended']);
  for (let i = 0; i < 24; i++) flow.write(new Uint8Array(1 << 20));
  flow.end();
  expect(budget.memory.used).toBeGreaterThan(24 << 20);
  await once(server.sockets[0].resume(), 'end');
  await until('the memory to be free', () => budget.memory.used === 0);
});

test('datagrams beyond the rate of an association are dropped, each way, and another goes on', async () => {
  const [{ associate }, server] = [await start(), keep(await udpPeer())];
  const [flooded, call] = [associate(), associate()];
  await Promise.all([flooded.events.next(), call.events.next()]);
  keep({ close: jest.spyOn(performance, 'now').mockReturnValue(performance.now()).mockRestore });
  const to = new Destination(HOME, server.port);
  let from;
  for (let i = 0; i < 1024; i++) {
    flooded.flow.send(to, bytes('out'));
    ({ from } = await server.next());
    await server.send(bytes('in'), from);
    await flooded.data.next();
  }
  flooded.flow.send(to, bytes('too many'));
  await server.send(bytes('too many'), from);
  call.flow.send(to, bytes('call'));
  const heard = await server.next();
  await server.send(heard.data, heard.from);
  expect([await call.data.next(), flooded.data.values]).toEqual([`${HOME} ${server.port} call`, []]);
});

test('closing the exit resets its destinations, and tells every owner afterwards', async () => {
  const [{ exit, connect, associate }, server] = [await start(), keep(await tcpServer())];
  const flows = [connect(HOME, server.port), associate()];
  await Promise.all(flows.map(({ events }) => events.next()));
  const destination = await server.accept();
  flows.push(connect('slow.test', 80));
  exit.close();
  flows.push(connect(HOME, server.port));
  expect(flows.flatMap(({ events }) => events.values)).toEqual([]);
  expect(await Promise.all(flows.map(({ events }) => events.next()))).toEqual([
    'reset',
    'closed',
    'not-ready',
    'not-ready',
  ]);
  expect(await destination.outcome()).toBe('reset');
});
