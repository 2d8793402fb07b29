import { expect, test } from '@jest/globals';
import { watchOwnAddresses } from '../../../src/relay/exit/own-addresses.js';
import { compilePolicy } from '../../../src/relay/exit/policy.js';
import { parseIpAddress } from '../../../src/transport/host-syntax.js';

const LISTENER = 7000;
const machine = { addresses: new Set(['11.0.0.5', '11.0.0.255', '2600::5']), ports: [LISTENER] };
const EVERYTHING = { allow: ['0.0.0.0/0', '::/0'], allowPorts: [LISTENER] };
const words = (text) => text.trim().split(/\s+/);

const permits = (host, port = 443, policy = {}) =>
  compilePolicy({ allow: [], deny: [], allowPorts: [], denyPorts: [], ...policy })(
    parseIpAddress(host),
    port,
    machine,
  );

const OWN =
  words(`127.0.0.1 127.9.9.9 127.1 2130706433 0x7f.1 0177.0.0.1 ::1 ::ffff:127.0.0.1 ::7f00:1 0.0.0.1
  11.0.0.5 ::ffff:11.0.0.5 64:ff9b::11.0.0.5 2002:b00:5::1 2600:0:0::5 11.0.0.255 255.255.255.255 224.0.0.1 ff02::1`);

const LOCAL = words(`10.0.0.1 172.16.0.1 172.31.255.255 192.168.1.1 100.64.0.1 100.127.255.255 169.254.169.254
  192.0.0.8 198.18.0.1 192.0.2.1 240.0.0.1 fe80::1 fe80::1%eth0 fc00::1 fd00::1 fec0::1 100::1 2001::1 2001:db8::1
  ::ffff:10.0.0.1 64:ff9b::10.0.0.1 64:ff9b:1::1.1.1.1 2002:a9fe:a9fe:: ::ffff:0:a00:1`);

test.each(
  words('1.1.1.1 172.32.0.1 100.128.0.1 11.0.0.6 2600::6 ::ffff:1.1.1.1 64:ff9b::1.1.1.1 2002:101:101::1'),
)('%s is open by default, even on the port of a listener', (host) =>
  expect([permits(host), permits(host, LISTENER)]).toEqual([true, true]),
);

test.each([...OWN, ...LOCAL])('%s is closed until it is allowed', (host) => {
  expect([permits(host), permits(host, 443, EVERYTHING)]).toEqual([false, true]);
});

test.each(OWN)('no setting opens a listener at %s', (host) => {
  expect(permits(host, LISTENER, EVERYTHING)).toBe(false);
});

test.each(words('0.0.0.0 0 :: ::ffff:0.0.0.0'))('no setting opens %s', (host) => {
  expect(permits(host, 443, EVERYTHING)).toBe(false);
});

test('an allowed range opens itself alone, and no way round through a gateway', () => {
  const policy = { allow: ['10.1.0.0/16', '::ffff:10.3.0.0/112', '10.4.0.1'] };
  const hosts = words('10.1.2.3 10.3.0.1 10.4.0.1 10.2.0.1 10.4.0.2 64:ff9b::10.1.2.3');
  expect(hosts.map((host) => permits(host, 443, policy))).toEqual([true, true, true, false, false, false]);
});

test.each(words('1.1.1.1 ::ffff:1.1.1.1 64:ff9b::1.1.1.1 2002:101:101::1'))(
  'a denial beats an allowance for %s',
  (host) => {
    expect(permits(host, 443, { ...EVERYTHING, deny: ['1.1.1.0/24'] })).toBe(false);
  },
);

test('port 25 is closed until it is allowed, a denied port stays closed, and only real ports pass', () => {
  expect(permits('1.1.1.1', 25)).toBe(false);
  expect(permits('1.1.1.1', 25, { allowPorts: [25] })).toBe(true);
  expect(permits('1.1.1.1', 25, { allowPorts: [25], denyPorts: [25] })).toBe(false);
  expect([0, 65_536, 1.5].map((port) => permits('1.1.1.1', port))).toEqual([false, false, false]);
});

test.each([
  '',
  'a.test',
  '10/8',
  '010.0.0.0/8',
  '10.0.0.0/33',
  '10.0.0.0/',
  '::/129',
  '::ffff:0:0/64',
  'fe80::1%1',
])('%j is refused as a range', (entry) =>
  expect(() => permits('1.1.1.1', 1, { deny: [entry] })).toThrow(/exit policy/),
);

test("the machine's addresses follow its interfaces, and outlast a failure to list them", () => {
  let time = 0;
  let list;
  const own = watchOwnAddresses(
    () => ({ eth: list.map((cidr) => ({ address: cidr.split('/')[0], cidr })) }),
    () => time,
  );
  expect(own()).toBeUndefined();
  list = ['11.0.0.5/24'];
  expect([...own()]).toEqual(['11.0.0.5', '11.0.0.255', '11.0.0.0']);
  [time, list] = [1000, ['11.0.1.0/31', '2600:0::5/64']];
  expect([...own()]).toEqual(['11.0.1.0', '2600::5']);
  [time, list] = [2000, undefined];
  expect([...own()]).toEqual(['11.0.1.0', '2600::5']);
});
