import { chmodSync, copyFileSync, cpSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from '../../harness/files.js';
import { AdminHome } from '../../src/config/admin/admin-home.js';
import { checkClientNames, unknownGuardWarnings } from '../../src/config/home/cross-checks.js';
import { readEvidenceFile } from '../../src/config/home/evidence-store.js';
import { groupPath, groupText } from '../../src/config/home/group-store.js';
import { createHome, defaultHome, openHome } from '../../src/config/home/home.js';
import { permissionWarnings } from '../../src/config/home/key-file.js';
import { fingerprint, parseCards } from '../../src/config/parse/card.js';
import { edit, network, posixTest, scratch } from '../support/homes.js';

const client = (net = network(), overrides = {}) => openHome(net.clients[0].home, 'client', overrides);

test('a home refuses a wrong role, and a folder that is none says how to make one', () => {
  expect(() => openHome(network().relay.home, 'client')).toThrow(/home of the relay "relay"/);
  expect(() => openHome(scratch(), 'guard')).toThrow(/not a PriFi home.*\n.*prifi init guard/);
});

test('a home opens before it has joined, and after its removal from the roster', async () => {
  const dir = scratch();
  createHome(dir, { role: 'relay', name: 'router', address: '10.0.0.1:7000' });
  expect(openHome(dir, 'relay').config.listen).toBe('10.0.0.1:7000');
  expect(() => openHome(dir, 'relay').readGroup()).toThrow(/not joined.*\n.*prifi join/);

  const net = network();
  const admin = new AdminHome(net.admin.home);
  admin.edit((draft) => draft.remove('client-1'));
  await client(net).saveGroup(admin.sign());
  expect(client(net).name).toBe('client-1');
  expect(client(net).readGroup().clients).toHaveLength(1);
});

test('a server goes by the name and address that the group gives its key', async () => {
  const net = network();
  const admin = new AdminHome(net.admin.home);
  edit(admin.descriptionPath, (text) => text.replace('"guard-1"', '"north"').replace(':7011', ':7050'));
  await openHome(net.guards[0].home, 'guard').saveGroup(admin.sign());
  expect(openHome(net.guards[0].home, 'guard')).toMatchObject({
    name: 'north',
    config: { listen: '127.0.0.1:7050' },
  });
});

test('the serial never goes down, whether an older file is saved or copied in', async () => {
  const net = network();
  const home = client(net);
  const first = home.readGroup();
  await home.saveGroup(new AdminHome(net.admin.home).sign());
  await home.saveGroup(first);
  expect(home.readGroup().serial).toBe(2);
  writeFileSync(groupPath(home.dir), groupText(first));
  expect(() => home.readGroup()).toThrow(/serial 1, which is older than the 2/);
});

test("another administrator's group is refused, whether it is saved or copied in", async () => {
  const [home, other] = [client(), client()];
  await expect(home.saveGroup(other.readGroup())).rejects.toThrow(/has pinned/);
  copyFileSync(groupPath(other.dir), groupPath(home.dir));
  expect(() => home.readGroup()).toThrow(/has pinned/);
  await expect(home.readGroupAsync()).rejects.toThrow(/has pinned/);
});

posixTest("a key is its owner's alone, and the home warns when it is not", () => {
  const net = network();
  const key = join(net.clients[0].home, 'identity.key');
  expect([statSync(key).mode & 0o777, statSync(dirname(key)).mode & 0o777, client(net).warnings]).toEqual([
    0o600,
    0o700,
    [],
  ]);
  chmodSync(key, 0o640);
  expect(client(net).warnings).toEqual([expect.stringMatching(/readable by others.*chmod 600/)]);
});

test('evidence stays in its folder whatever its name, and a damaged file is reported and skipped', async () => {
  const home = client();
  const paths = await Promise.all(
    ['verdict-1', '../a/b', '../a\\b'].map((name, i) => home.saveEvidence(name, Uint8Array.of(i))),
  );
  expect(paths[0]).toBe(join(home.dir, 'evidence', 'verdict-1.prifi-evidence'));
  expect(new Set(paths.map(dirname)).size).toBe(1);
  edit(paths[0], (text) => text.slice(0, 40));
  expect(
    home
      .readEvidence()
      .map(({ bytes }) => bytes[0])
      .sort(),
  ).toEqual([1, 2]);
  expect(home.warnings).toEqual([expect.stringMatching(/verdict-1.*cut short/)]);
});

test('evidence of 16 MiB is read back, and more is never saved', async () => {
  const home = client();
  const bytes = Buffer.alloc(16 * 2 ** 20, 7);
  expect(bytes.equals(readEvidenceFile(await home.saveEvidence('large', bytes)))).toBe(true);
  await expect(home.saveEvidence('larger', Buffer.alloc(bytes.length + 1))).rejects.toThrow(/too large/);
});

test('a hold survives a restart, even an endless one, and a damaged record never reads as no hold', () => {
  const home = client();
  expect(home.readState()).toEqual({});
  home.writeState({ holdUntil: 1234.5 });
  expect(home.readState()).toEqual({ holdUntil: 1235 });
  home.writeState({ holdUntil: Infinity });
  expect(home.readState().holdUntil).toBe(Number.MAX_SAFE_INTEGER);
  edit(join(home.dir, 'state.json'), (text) => text.slice(0, 20));
  expect(() => home.readState()).toThrow(/state.json is damaged/);
});

test('a setting that names nothing in the group is caught', () => {
  const net = network({ channels: [{}, { name: 'calls', members: ['client-2'] }] });
  const check = (overrides) => () => checkClientNames(client(net, overrides), client(net).readGroup());
  expect(check({ channel: 'main', buddies: ['client-2'] })).not.toThrow();
  expect(check({ channel: 'calls' })).toThrow(/no channel that lists "client-1"/);
  expect(check({ coverChannels: ['mian'] })).toThrow(/Did you mean "main"/);
  expect(check({ buddies: ['laptop-9'] })).toThrow(/no client of the group/);
  const relay = openHome(net.relay.home, 'relay', { guardAddresses: { 'guard-1': 'a:1', gone: 'a:1' } });
  expect(unknownGuardWarnings(relay, relay.readGroup())).toEqual([expect.stringContaining('"gone"')]);
});

test("the default home is PRIFI_HOME, or else the platform's place", () => {
  expect(defaultHome({ PRIFI_HOME: 'h', XDG_CONFIG_HOME: 'x' }, 'linux')).toBe('h');
  expect(defaultHome({ XDG_CONFIG_HOME: 'x' }, 'linux')).toBe(join('x', 'prifi'));
  expect(defaultHome({}, 'darwin')).toContain('Application Support');
});

test('on Windows a new home does not roam, and one in the roaming folder still opens, with a warning', () => {
  const env = { APPDATA: join(scratch(), 'Roaming'), LOCALAPPDATA: join(scratch(), 'Local') };
  const [roaming, local] = [env.APPDATA, env.LOCALAPPDATA].map((folder) => join(folder, 'prifi'));
  const owner = { role: 'client', name: 'laptop', address: '' };
  expect(defaultHome(env, 'win32')).toBe(local);
  createHome(roaming, owner);
  expect(defaultHome(env, 'win32')).toBe(roaming);
  expect(permissionWarnings(roaming, env, 'win32')).toEqual([expect.stringContaining('%LOCALAPPDATA%')]);
  createHome(local, owner);
  expect([defaultHome(env, 'win32'), permissionWarnings(local, env, 'win32')]).toEqual([local, []]);
});

test('every stored format of version 1 still opens, with the same meaning', () => {
  const dir = scratch();
  cpSync(join(ROOT, 'test/fixtures/v1'), dir, { recursive: true });
  const home = openHome(join(dir, 'client'), 'client');
  const group = home.readGroup();
  expect(fingerprint(group.administrator)).toBe('692d-446c-cb55-7688-e6f7-5257-b2d5-a506-842b-72b8');
  expect(group).toMatchObject({
    name: 'office',
    serial: 2,
    coverRequests: true,
    guards: [{ address: 'guard-1.example.org:7000' }, { address: '[2001:db8::2]:7000' }],
    clients: [{ name: 'laptop-1' }, { readmitted: 2 }, { name: 'café-1', key: home.identity.publicKey }],
  });
  expect(group.channels[1]).toEqual({
    name: 'slow',
    cellSize: 1024,
    lock: 'tags',
    paceMs: 100,
    idlePaceMs: 2000,
    restingPaceMs: 500,
    epochSeconds: 900,
    restartSeconds: 3600,
    lanMbps: 0.5,
    lateNoticesPerHour: 60,
    quietMs: 100,
    pseudonyms: 4,
    floor: 3,
    members: ['café-1', 'laptop-2'],
  });
  expect(home.config).toMatchObject({
    socksPassword: 'sésame #1',
    minAnonymity: 4,
    cooldownSeconds: [90, 300],
  });
  expect(home.readState()).toEqual({ holdUntil: 1_800_000_000_000 });
  expect(Buffer.from(home.readEvidence()[0].bytes).toString()).toBe('the armour does not look inside');
  expect(openHome(join(dir, 'relay'), 'relay').config).toMatchObject({
    dashboard: 'off',
    exit: { denyPorts: [23] },
  });
  expect(openHome(join(dir, 'guard'), 'guard').config.listen).toBe('0.0.0.0:7000');

  const cards = parseCards(readFileSync(join(dir, 'cards.txt'), 'utf8'), 'cards');
  expect(cards.map(({ key }) => key)).toEqual(
    [group.relay, ...group.guards, ...group.clients].map(({ key }) => key),
  );
  const { id, relay, guards, clients, channels } = group;
  expect(new AdminHome(join(dir, 'admin')).sign()).toMatchObject({
    serial: 3,
    id,
    relay,
    guards,
    clients,
    channels,
  });
});
