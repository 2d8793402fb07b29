import { expect, test } from '@jest/globals';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Names } from '../../../src/relay/exit/names.js';
import { dnsServer, keeper } from '../../support/destinations.js';

const keep = keeper();

async function start(zone = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'prifi-hosts-'));
  keep({ close: () => rmSync(folder, { recursive: true }) });
  const dns = keep(await dnsServer(zone));
  const hostsFile = join(folder, 'hosts');
  const clock = { time: 0 };
  const names = keep(new Names({ nameServers: [dns.address], hostsFile, now: () => clock.time }));
  const lookUp = async (name) => (await Promise.all(names.lookUp(name))).flat().map(String);
  return { dns, hostsFile, clock, lookUp };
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
  writeFileSync(
    hostsFile,
    '# 127.0.0.9 printer\r\n127.0.0.3\tx Printer # y\r\nnonsense printer\n::1 printer',
  );
  clock.time = 5000;
  expect(await lookUp('printer')).toEqual(['127.0.0.3', '::1']);
  expect(dns.queries).toEqual([]);
});
