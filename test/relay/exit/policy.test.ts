import { expect, test } from '@jest/globals';
import { watchOwnAddresses } from '../../../src/relay/exit/own-addresses.js';
import { compilePolicy } from '../../../src/relay/exit/policy.js';
import { parseIpAddress } from '../../../src/transport/host-syntax.js';

const LISTENER = 7000;
const interfacesWith = (cidrs) => ({ eth: cidrs.map((cidr) => ({ address: cidr.split('/')[0], cidr })) });
const CIDRS = ['11.0.0.5/24', '2600::5/64', '2600:1::5/128', '2600:2::5/48', '12.0.0.1/32', '13.0.0.1/0'];
const machine = {
  ...watchOwnAddresses(
    () => interfacesWith(CIDRS),
    () => 0,
  )(),
  ports: [LISTENER],
};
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

const NEIGHBOURS = words(`11.0.0.6 ::ffff:11.0.0.6 64:ff9b::11.0.0.6 2002:b00:6::1 2600::6 2600::ffff:0:0:1
  2600:1::6 2600:2:0:ffff::1`);

const NOT_GLOBAL =
  words(`192.0.0.170 192.88.99.2 198.19.255.255 198.51.100.1 203.0.113.1 100:0:0:1::1 2001:1::4
  2001:2::1 2001:4::1 2001:5::1 2001:10::1 2001:40::1 2001:1ff:ffff::1 3fff:fff::1 5f00::1`);

/** Listed as global, but answered by the nearest router. */
const ANYCAST = words('192.0.0.9 192.0.0.10 2001:1::1 2001:1::2 2001:1::3');

test.each(
  words(`1.1.1.1 172.32.0.1 100.128.0.1 11.0.1.6 12.0.0.2 13.0.0.2 2600:0:0:1::6 2600:1:0:1::6 ::ffff:1.1.1.1
    64:ff9b::1.1.1.1 2002:101:101::1 2001:200::1 2001:3::1 2001:4:112::1 2001:20::1 2001:30::1`),
)('%s is open by default, even on the port of a listener', (host) =>
  expect([permits(host), permits(host, LISTENER)]).toEqual([true, true]),
);

test.each([...OWN, ...LOCAL, ...NEIGHBOURS, ...NOT_GLOBAL, ...ANYCAST])(
  '%s is closed until it is allowed',
  (host) => {
    expect([permits(host), permits(host, 443, EVERYTHING)]).toEqual([false, true]);
  },
);

test.each(OWN)('no setting opens a listener at %s', (host) => {
  expect(permits(host, LISTENER, EVERYTHING)).toBe(false);
});

test("an allowed neighbour is open on the port of the relay's listener too", () => {
  expect(permits('2600::6', LISTENER, { allow: ['2600::/64'] })).toBe(true);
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
    () => interfacesWith(list),
    () => time,
  );
  expect(own()).toBeUndefined();
  list = ['11.0.0.5/24'];
  expect([...own().addresses]).toEqual(['11.0.0.5', '11.0.0.255', '11.0.0.0']);
  [time, list] = [1000, ['11.0.1.0/31', '2600:0::5/64']];
  expect([...own().addresses]).toEqual(['11.0.1.0', '2600::5']);
  expect(own().networks.map(([base, bits]) => `${base}/${bits}`)).toEqual(['11.0.1.0/31', '2600::5/64']);
  [time, list] = [2000, undefined];
  expect([...own().addresses]).toEqual(['11.0.1.0', '2600::5']);
});
