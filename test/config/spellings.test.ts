import { expect, test } from '@jest/globals';
import { guardListen } from '../../src/cli/commands/init.js';
import { publicAddress } from '../../src/config/parse/values.js';
import { readConfig } from '../../src/config/settings/config-file.js';
import { fileOf } from '../support/homes.js';

const read = (role, text) => readConfig(fileOf(text, 'config.toml'), role, '10.0.0.1:1', {});

test.each([
  ['guard.example.org:1', '[::]:1'],
  ['[2001:db8::1]:1', '[::]:1'],
  ['192.0.2.1:1', '0.0.0.0:1'],
  ...['127.0.0.2:1', '[0:0:0:0:0:0:0:1]:1', '[::ffff:127.0.0.1]:1', 'LocalHost.:1'].map((own) => [own, own]),
])('a new guard at %s listens at %s', (address, listen) => expect(guardListen(address)).toBe(listen));

test.each([
  ['[0:0:0:0:0:0:0:1]:1', '[::1]:1'],
  ['[::0001]:1', '[::1]:1'],
  ['[::FFFF:127.0.0.2]:1', '127.0.0.2:1'],
  ['LocalHost.:1', '127.0.0.1:1'],
])('%s is the loopback address %s', (given, meant) => {
  expect(read('client', `socks = "${given}"`).socks).toBe(meant);
  expect(read('relay', `dashboard = "${given}"`).dashboard).toBe(meant);
});

test.each(['0.0.0.0:1', '[::]:1', '[::ffff:0.0.0.0]:1', '[::0.0.0.0]:1', '[::%eth0]:1', '0x0:1'])(
  'nobody can dial %s',
  (address) => expect(() => publicAddress(address)).toThrow(/others can dial/),
);

test('an international name is kept as DNS carries it', () => {
  expect(read('client', 'relay = "büro.example:1"').relay).toBe('xn--bro-hoa.example:1');
  for (const bad of ['büro.example/x:1', 'bü ro.example:1', 'büro.example'])
    expect(() => read('client', `relay = "${bad}"`)).toThrow(/HOST:PORT/);
});

test('a name server may be in brackets without a port', () => {
  const { exit } = read('relay', '[exit]\nname_servers = ["::1", "[::1]", "[::1]:54"]');
  expect(exit.nameServers).toEqual(['::1', '::1', '[::1]:54']);
});
