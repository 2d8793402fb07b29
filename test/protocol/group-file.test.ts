import fc from 'fast-check';
import { Identity } from '../../src/protocol/crypto/identity.js';
import { transcript } from '../../src/protocol/crypto/transcript.js';
import { judgeUpdate, openGroup, signGroup } from '../../src/protocol/group/file.js';
import { CHANNEL_DEFAULTS, keysPerTicket, MAX_GROUP_FILE_BYTES } from '../../src/protocol/group/group.js';
import { splitAddress } from '../../src/protocol/group/rules.js';
import { ProtocolError } from '../../src/protocol/wire/errors.js';

const admin = new Identity(new Uint8Array(32).fill(1));
const party = (name, more = {}) => ({
  name,
  key: Uint8Array.from(transcript('fingerprint', name)),
  readmitted: 0,
  ...more,
});
const server = (name, more = {}) => party(name, { address: 'example.org:7000', ...more });
const many = (count, make) => Array.from({ length: count }, (_, i) => make(String(i).padStart(64, 'n')));
const channel = (more) => ({ channels: [{ ...CHANNEL_DEFAULTS, ...more }] });
const base = {
  name: 'office',
  serial: 2,
  relay: server('router'),
  guards: [server('guard-1'), server('guard-2', { readmitted: 2 })],
  clients: [party('laptop-1'), party('café-1')],
  channels: [
    CHANNEL_DEFAULTS,
    { ...CHANNEL_DEFAULTS, name: 'slow', lock: 'tags', lanMbps: 0.5, members: ['café-1'] },
  ],
  coverRequests: true,
};
const sign = (more = {}, signer = admin) => signGroup({ ...base, ...more }, signer);

test('a group opens as it was signed, and keeps nothing of its input', () => {
  const input = Uint8Array.from(sign().signed);
  const group = openGroup(input);
  input.fill(0);
  expect(group).toMatchObject({
    ...base,
    administrator: admin.publicKey,
    id: transcript('group', admin.publicKey, 'office'),
  });
});

test('a group without clients is valid, and the largest fits its bound', () => {
  expect(sign({ clients: [], channels: [CHANNEL_DEFAULTS] }).clients).toEqual([]);
  const clients = many(1024, party);
  const members = clients.map(({ name }) => name);
  const group = sign({ clients, channels: many(8, (name) => ({ ...CHANNEL_DEFAULTS, name, members })) });
  expect(group.signed.length).toBeLessThan(MAX_GROUP_FILE_BYTES);
});

test('a large roster gets fewer keys in a ticket, so that a schedule holds 1,024 at most', () => {
  const keysAmong = (size, more) =>
    keysPerTicket({ places: [], clients: Array(size) }, { ...CHANNEL_DEFAULTS, ...more });
  expect([0, 2, 256, 257, 512, 513, 1024].map((size) => keysAmong(size))).toEqual([4, 4, 4, 3, 2, 1, 1]);
  expect(keysAmong(1024, { pseudonyms: 8, members: Array(128) })).toBe(8);
});

test('a file has version 2 only if a setting needs it', () => {
  expect(sign().signed[0]).toBe(1);
  const channels = [CHANNEL_DEFAULTS, { ...CHANNEL_DEFAULTS, name: 'slow', quietMs: 300 }];
  const group = openGroup(sign({ channels }).signed);
  expect([group.signed[0], group.channels]).toEqual([2, channels]);
  expect(Buffer.from(group.signed.subarray(-73, -64)).toString('hex')).toBe(
    '0001' + '01' + '0002' + '0000012c',
  );
});

test.each([
  [/^unsupported.*setting/, '0001 00 7fff 00000004'],
  [/^unsupported.*setting/, '0001 ff 0001 00000004'],
  [/for no channel/, '0001 02 0001 00000004'],
  [/twice or out of order/, '0002 00 0001 00000004 00 0001 00000005'],
  [/twice or out of order/, '0002 01 0001 00000004 00 0002 00000064'],
  [/pseudonyms outside/, '0001 00 0003 00000009'],
  [/floor outside/, '0001 00 0004 00000001'],
  [/restingPaceMs outside/, '0001 00 0005 00000000'],
  [/restingPaceMs outside/, '0001 00 0005 00000bb9'],
  [/quietMs outside/, '0001 00 0002 00000001'],
])('a well-signed list of settings is refused for %s', (cause, list) => {
  const first = sign().signed.subarray(0, -64);
  const body = Buffer.concat([first.with(0, 2), Buffer.from(list.replaceAll(' ', ''), 'hex')]);
  expect(() => openGroup(Buffer.concat([body, admin.sign(transcript('group-file', body))]))).toThrow(cause);
});

test.each([100, 300])(
  'every changed byte, prefix and other input gets a ProtocolError (quiet %i)',
  (quietMs) => {
    const { signed } = sign(channel({ quietMs }));
    for (let i = 0; i < signed.length; i++) {
      expect(() => openGroup(signed.with(i, signed[i] ^ 1))).toThrow(ProtocolError);
      expect(() => openGroup(signed.subarray(0, i))).toThrow(ProtocolError);
    }
    fc.assert(
      fc.property(fc.uint8Array({ maxLength: 300 }), (bytes) => {
        expect(() => openGroup(Uint8Array.of(1, ...bytes))).toThrow(ProtocolError);
      }),
    );
  },
);

test('a later version and an oversized file are named as such', () => {
  expect(() => openGroup(sign().signed.with(0, 4))).toThrow(/^unsupported/);
  expect(() => openGroup(new Uint8Array(MAX_GROUP_FILE_BYTES + 1))).toThrow(/^oversized/);
});

test('a reader applies the rules even to a well-signed file', () => {
  const body = Buffer.from(sign().signed.subarray(0, -64));
  body.write('guard-1', body.indexOf('guard-2'));
  expect(() => openGroup(Buffer.concat([body, admin.sign(transcript('group-file', body))]))).toThrow(
    /two parties/,
  );
});

test.each([
  [/serial is out/, { serial: 0 }],
  [/1 to 16 guards/, { guards: [] }],
  [/1 to 8 channels/, { channels: [] }],
  [/at most 1024/, { clients: many(1025, party) }],
  [/is empty/, { name: '' }],
  [/longer than 64/, { name: 'é'.repeat(33) }],
  [/control/, { relay: server('a\u202eb') }],
  [/space/, { relay: server('router ') }],
  [/NFC/, { relay: server('e\u0301') }],
  [/two parties/, { relay: server('laptop-1') }],
  [/same key/, { relay: server('router', { key: base.guards[0].key }) }],
  [/32 bytes/, { relay: server('router', { key: new Uint8Array(31) }) }],
  [/serial to come/, { relay: server('router', { readmitted: 3 }) }],
  [/HOST:PORT/, { relay: server('router', { address: 'example.org:0' }) }],
  [/no room/, { relay: server('router', { address: 'example.org:65535' }) }],
  [/two channels/, { channels: [CHANNEL_DEFAULTS, CHANNEL_DEFAULTS] }],
  [/name that holds/, channel({ name: '\x1b' })],
  [/cell size/, channel({ cellSize: 300 })],
  [/epochSeconds/, channel({ epochSeconds: 0 })],
  [/idle pace/, channel({ paceMs: 51 })],
  [/LAN rate/, channel({ lanMbps: 0.0001 })],
  [/no client/, channel({ members: ['guard-1'] })],
  [/twice/, channel({ members: ['laptop-1', 'laptop-1'] })],
])('a description is refused for %s', (cause, change) => {
  expect(() => sign(change)).toThrow(cause);
});

test('an update is newer only in the same group, with a higher serial and every guard key kept (R1)', () => {
  const judge = (more, signer) => judgeUpdate(sign(), sign({ serial: 3, ...more }, signer));
  const [first, second] = base.guards;
  expect(judge({ guards: [second, { ...first, name: 'renamed' }, server('guard-3')] })).toBe('newer');
  expect(judge({ guards: [first] })).toBe('drops-guard');
  expect(judge({ guards: [first, { ...second, key: party('other').key }] })).toBe('drops-guard');
  expect(judge({ serial: 2 })).toBe('not-newer');
  expect(judge({ name: 'other' })).toBe('foreign');
  expect(judge({}, new Identity(new Uint8Array(32)))).toBe('foreign');
});

test('an address has one plain reading, or none', () => {
  expect(splitAddress('[fe80::1%eth0]:80')).toEqual({ host: 'fe80::1%eth0', port: 80 });
  expect(splitAddress('a.example:65535')).toEqual({ host: 'a.example', port: 65535 });
  const bad = [
    'a',
    'a:',
    ':1',
    'a:65536',
    '::1:80',
    '[:::]:1',
    '10.1:80',
    '010.0.0.1:80',
    'ws://a:1',
    'a b:1',
  ];
  expect(bad.filter(splitAddress)).toEqual([]);
});
