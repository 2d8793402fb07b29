import { expect, test } from '@jest/globals';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { until } from '../../../harness/waiting.js';
import { Budget } from '../../../src/relay/budget/budget.js';
import { Names } from '../../../src/relay/exit/names.js';
import { createResolver, RECHECK_MS } from '../../../src/relay/exit/resolvers.js';
import { dnsServer, keeper } from '../../support/destinations.js';

const keep = keeper();

async function start(zone = {}, capacities = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'prifi-hosts-'));
  keep({ close: () => rmSync(folder, { recursive: true }) });
  const dns = keep(await dnsServer(zone, (name) => name.startsWith('slow')));
  const hostsFile = join(folder, 'hosts');
  const clock = { time: 0 };
  const system = { servers: [dns.address] };
  const options = { createResolver: () => createResolver(system.servers), hostsFile, now: () => clock.time };
  const names = keep(new Names(options));
  const budget = new Budget(capacities);
  const own = budget.open();
  const lookUp = async (name, account = own) =>
    (await Promise.all(names.lookUp(name, account))).flat().map(String);
  return { dns, hostsFile, clock, system, budget, lookUp };
}

test('a name is asked once for each family until its TTL is over', async () => {
  const { dns, clock, lookUp } = await start({ 'a.test': ['127.0.0.1', '::1'] });
  expect(await Promise.all([lookUp('a.test'), lookUp('A.test.')])).toEqual(
    Array(2).fill(['127.0.0.1', '::1']),
  );
  clock.time = 29_000;
  await lookUp('a.test');
  expect(dns.queries).toHaveLength(2);
  clock.time = 30_000;
  await lookUp('a.test');
  expect(dns.queries).toHaveLength(4);
});

test('a full cache forgets its oldest answer', async () => {
  const { dns, lookUp } = await start();
  for (let i = 0; i <= 2048; i++) await lookUp(`n${i}.test`);
  dns.queries.length = 0;
  await lookUp('n2048.test');
  await lookUp('n0.test');
  expect(dns.queries).toEqual(['4 n0.test', '6 n0.test']);
});

test('a long answer is cut to eight addresses', async () => {
  const { lookUp } = await start({
    'a.test': ['::1', ...Array.from({ length: 20 }, (_, i) => `127.0.1.${i}`)],
  });
  expect(await lookUp('a.test')).toHaveLength(8 + 1);
});

test('the hosts file is read as it changes, and localhost needs neither it nor DNS', async () => {
  const { dns, hostsFile, clock, lookUp } = await start();
  expect(await lookUp('app.localhost')).toEqual(['127.0.0.1', '::1']);
  expect(dns.queries).toEqual([]);
  writeFileSync(
    hostsFile,
    '# 127.0.0.9 printer\r\n127.0.0.3\tx Printer # y\r\nnonsense printer\n::1 printer',
  );
  clock.time = 5000;
  // A look-up does not wait for the disk, so the first one still goes to DNS.
  expect(await lookUp('printer')).not.toContain('127.0.0.3');
  await until('the change to show', async () => String(await lookUp('printer')) === '127.0.0.3,::1');
});

test("a change of the system's name servers is followed, and the old ones' answers are forgotten", async () => {
  const { clock, system, lookUp } = await start({ 'a.test': ['127.0.0.1', '::1'] });
  expect(await lookUp('a.test')).toContain('127.0.0.1');
  system.servers = [keep(await dnsServer({ 'a.test': ['127.0.0.2', '::2'] })).address];
  clock.time = RECHECK_MS;
  expect(await lookUp('a.test')).toEqual(['127.0.0.2', '::2']);
});

test("one tunnel's dead names take every query, and another's name still resolves", async () => {
  const { budget, lookUp } = await start({ 'a.test': ['127.0.0.1', '::1'] }, { queries: 8 });
  const dead = Array.from({ length: 2000 }, (_, i) => lookUp(`slow${i}.test`));
  expect(budget.queries.used).toBe(8);
  expect(await lookUp('a.test', budget.open())).toEqual(['127.0.0.1', '::1']);
  expect(await dead[100]).toEqual(['not-ready', 'not-ready']);
  expect(budget.queries.used).toBeLessThanOrEqual(8);
});

test('queries beyond a share wait their turn, also those that were taken back, and leave nothing held', async () => {
  const hosts = Array.from({ length: 20 }, (_, i) => `n${i}.test`);
  const { budget, lookUp } = await start(
    Object.fromEntries(hosts.map((name) => [name, ['127.0.0.1', '::1']])),
    { queries: 4 },
  );
  const other = budget.open();
  const answers = await Promise.all(hosts.map((name, i) => lookUp(name, i < 15 ? undefined : other)));
  expect(answers).toEqual(Array(20).fill(['127.0.0.1', '::1']));
  expect([budget.queries.used, budget.memory.used]).toEqual([0, 0]);
});
