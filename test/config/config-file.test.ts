import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../harness/files.js';
import { snakeCase } from '../../src/config/parse/values.js';
import { configText, readConfig } from '../../src/config/settings/config-file.js';
import { fileOf } from '../support/homes.js';

const read = (role, text, overrides = {}) =>
  readConfig(fileOf(text, 'config.toml'), role, '10.0.0.1:7000', overrides);

test.each(['relay', 'guard', 'client'])(
  "a %s's sample holds every setting, at its default, and the manual names each",
  (role) => {
    const defaults = read(role, configText(role));
    const samples = read(role, configText(role).replace(/^# (?=\w+ = )/gm, ''));
    const manual = readFileSync(join(ROOT, 'docs/configuration.md'), 'utf8');
    for (const [key, value] of Object.entries(defaults)) {
      expect(samples[key]).toBeDefined();
      if (value !== undefined && !['listen', 'guardAddresses'].includes(key))
        expect(samples[key]).toEqual(value);
      expect(manual).toMatch(new RegExp(`\`\\[?${snakeCase(key)}\\]?\``));
    }
  },
);

test('an override beats the file, unless it is undefined, and keeps the rest of [exit]', () => {
  const text = 'broadcast = "OFF"\ndatagram_size = 1000\n[exit]\ndeny_ports = [23]';
  expect(
    read('relay', text, { broadcast: undefined, datagramSize: 900, exit: { allow: ['::1'] } }),
  ).toMatchObject({
    listen: '10.0.0.1:7000',
    broadcast: 'off',
    datagramSize: 900,
    exit: { allow: ['::1'], denyPorts: [23] },
  });
});

test('an override is checked as the file is, and does not hide a bad file', () => {
  expect(() => read('client', 'version = 1', { minAnonymity: 1 })).toThrow(/option min-anonymity must be/);
  expect(() => read('client', 'version = 1', { minAnonimity: 5 })).toThrow(/not a known key/);
  expect(() => read('client', 'min_anonymity = 1', { minAnonymity: 5 })).toThrow(/line 1: min_anonymity/);
});

test.each([
  [
    'client',
    '# one\n\nmin_anonimity = 4',
    /config\.toml, line 3: min_anonimity is not a known key.\nDid you mean "min_anonymity"/,
  ],
  [
    'client',
    'buddies = [\n "a", # ]\n]\nstrict = "true"',
    /line 4: strict must be true or false.*\nWrite it without quotes/,
  ],
  ['client', 'min_anonymity = 1', /from 2 to 1024/],
  ['client', 'cooldown_seconds = [59, 600]', /cooldown_seconds\[1\] must be a whole number from 60/],
  ['client', 'cooldown_seconds = [100, 219]', /at least 120 seconds apart/],
  ['client', 'socks = "0.0.0.0:1080"', /loopback/],
  ['client', 'socks = "127.example.org:1080"', /loopback/],
  ['client', 'socks_user = "me"', /set alone/],
  ['client', 'downstream = "quic"', /one of "auto", "udp", "tcp"/],
  ['client', 'channel = \u201cmain\u201d', /line 1, column 11.*\nReplace the curly quotes/],
  ['client', Buffer.from('# café\nchannel = "café"', 'latin1'), /line 2: channel is not in UTF-8/],
  ['client', 'version = 2\nnew_setting = 1', /version is that of a later release/],
  ['client', '\n', /is empty/],
  ['relay', 'dashboard = "192.168.1.1:7080"', /loopback/],
  ['relay', '[exit]\nallow = ["10.0.0.0/33"]', /line 2: exit.allow\[1\] must be an IP address or a range/],
  ['relay', '[exit]\nname_servers = ["dns.example:53"]', /IP or IP:PORT/],
  ['relay', '[exit]\nlog_level = "debug"', /exit.log_level is not a known key.\n.*last \[heading\]/],
  ['relay', `also_listen = [${'"a:1",'.repeat(9)}]`, /at most 8/],
])('a %s refuses %j', (role, text, message) => {
  expect(() => read(role, text)).toThrow(message);
});

test('a password is kept to the letter, and no error repeats it', () => {
  expect(read('client', 'socks_user = "me"\nsocks_password = " a\u00a0#b "').socksPassword).toBe(
    ' a\u00a0#b ',
  );
  for (const value of ['"987654', '987654']) {
    expect(() => read('client', `socks_user = "me"\nsocks_password = ${value}`)).toThrow(/^(?![^]*987654)/);
  }
});
