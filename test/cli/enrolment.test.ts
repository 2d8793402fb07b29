import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { groupPath, readGroup } from '../../src/config/home/group-store.js';
import { openHome } from '../../src/config/home/home.js';
import { fileOf, launchPrifi, network, prifi, READY, scratch, standIn } from '../support/homes.js';

async function ok(...words) {
  const result = await prifi(...words);
  if (result.status !== 0) throw new Error(result.stderr);
  return result.stdout;
}

const refusal = (cause, status = 2) => ({ status, stderr: expect.stringMatching(cause) });

function office() {
  const net = network();
  const group = (...words) => ok('group', ...words, '--home', net.admin.home);
  const sign = async () => {
    const file = join(scratch(), 'office.prifi-group');
    await group('sign', '--out', file);
    return file;
  };
  const home = net.clients[0].home;
  return {
    net,
    home,
    group,
    sign,
    joins: (file, ...flags) => prifi('join', file, '--home', home, '--yes', ...flags),
  };
}

test('init, group and join make a group from cards that were typed, wrapped or filed', async () => {
  const dir = scratch();
  const home = (name) => ['--home', join(dir, name)];
  const relay = await ok('init', 'relay', '--name', 'router', '--address', '192.168.1.1:7000', ...home('r'));
  const guard = await ok(
    'init',
    'guard',
    '--name',
    '007',
    '--address',
    'guard.example.org:443',
    ...home('g'),
  );
  const client = await ok('init', 'client', '--name', 'cafe\u0301', ...home('c'));
  expect(client).toMatch(/^prifi1-client-\w+\n$/);
  expect(await ok('card', ...home('c'))).toBe(client);
  const [, fingerprint] = /fingerprint: (\S+)/.exec(await ok('group', 'init', 'office', ...home('a')));
  await ok('group', 'add', relay.slice(0, 50), relay.slice(50, -1), fileOf(guard + client), ...home('a'));
  await ok('group', 'sign', '--out', join(dir, 'file'), ...home('a'));
  const shown = await ok(
    'join',
    join(dir, 'file'),
    '--yes',
    '--fingerprint',
    fingerprint.toUpperCase(),
    ...home('g'),
  );
  expect(shown).toContain(fingerprint);
  expect(shown).toMatch(/007 +guard.example.org:443/);
  expect(readGroup(join(dir, 'g'))).toMatchObject({
    serial: 1,
    relay: { name: 'router' },
    clients: [{ name: 'café' }],
  });
  expect(openHome(join(dir, 'g'), 'guard').config.listen).toBe('[::]:443');
  expect(JSON.parse(await ok('group', 'show', '--json', ...home('a')))).toMatchObject({
    serial: 1,
    administrator: fingerprint,
  });
});

test('no command overwrites a private key', async () => {
  const { net, home } = office();
  const key = join(home, 'identity.key');
  const before = readFileSync(key, 'utf8');
  expect(await prifi('init', 'client', '--name', 'x', '--home', home)).toMatchObject(
    refusal(/already holds a private key/),
  );
  expect(await prifi('group', 'init', 'x', '--home', home)).toMatchObject(refusal(/already holds/));
  expect(await prifi('testnet', join(home, '..'))).toMatchObject(refusal(/already holds/));
  expect(await prifi('group', 'sign', '--out', key, '--home', net.admin.home)).toMatchObject(
    refusal(/left alone/),
  );
  expect(readFileSync(key, 'utf8')).toBe(before);
});

test('a wrong init makes nothing', async () => {
  const home = join(scratch(), 'home');
  expect(await prifi('init', 'guard', '--name', 'g', '--home', home)).toMatchObject(
    refusal(/needs an address/),
  );
  expect(await prifi('init', 'relay', '--name', 'r', '--address', 'r', '--home', home)).toMatchObject(
    refusal(/HOST:PORT/),
  );
  expect(await prifi('init', 'client', '--name', '\x1b[2J', '--home', home)).toMatchObject(
    refusal(/control character/),
  );
  expect(existsSync(home)).toBe(false);
});

test('a lost key is replaced under the same name', async () => {
  const { group, sign } = office();
  const home = scratch();
  await group('add', await ok('init', 'client', '--name', 'client-1', '--home', home), '--replace');
  await ok('join', await sign(), '--home', home, '--yes');
  expect(readGroup(home).clients[0].key).toEqual(openHome(home, 'client').identity.publicKey);
});

test('clients and guards are readmitted at the next serial', async () => {
  const { home, group, sign, joins } = office();
  await group('readmit', 'client-2');
  await sign();
  await group('readmit', 'guard-1');
  await joins(await sign());
  expect(readGroup(home)).toMatchObject({
    guards: [{ readmitted: 3 }, { readmitted: 0 }],
    clients: [{ readmitted: 0 }, { readmitted: 2 }],
  });
  await expect(group('readmit', 'guard1')).rejects.toThrow(/Did you mean "guard-1"/);
});

test('join has the running node take up the new file, and may be repeated', async () => {
  const { home, sign, joins } = office();
  let serial = 1;
  await standIn(home, {
    reload: () => (serial = readGroup(home).serial),
    status: () => ({ ...READY, serial }),
  });
  const file = await sign();
  expect((await joins(file)).stdout).toContain('has taken it up');
  expect(await joins(file)).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('already has this file'),
  });
});

test('join refuses an older file, a wrong fingerprint, and another group unless told to move', async () => {
  const { home, sign, joins } = office();
  const [older, newer] = [await sign(), await sign()];
  expect(await joins(newer, '--fingerprint', '0'.repeat(40))).toMatchObject(
    refusal(/not by the fingerprint given/),
  );
  await joins(newer);
  expect(await joins(older, '--replace')).toMatchObject(refusal(/older/));
  const foreign = groupPath(network().admin.home);
  expect(await joins(foreign)).toMatchObject(refusal(/has pinned/));
  const { stop } = await standIn(home);
  expect(await joins(foreign, '--replace')).toMatchObject(refusal(/is running/, 1));
  expect(readGroup(home).serial).toBe(3);
  await stop();
  expect(await joins(foreign, '--replace')).toMatchObject(refusal(/not on the roster/, 0));
  expect(readGroup(home).serial).toBe(1);
});

test("join mends a home's damaged group file", async () => {
  const { net, home, joins } = office();
  writeFileSync(groupPath(home), 'damaged');
  await joins(groupPath(net.admin.home));
  expect(readGroup(home).serial).toBe(1);
});

test('a file that drops a guard says so, and is taken only on a yes (R1)', async () => {
  const { home, group, sign } = office();
  await group('remove', 'guard-2');
  const file = await sign();
  for (const [answer, status, guards] of [
    ['', 2, 2],
    ['\n', 1, 2],
    ['Yes\r\n', 0, 1],
  ]) {
    const { endInput, ended } = launchPrifi(['join', file], { PRIFI_HOME: home });
    endInput(answer);
    expect(await ended).toMatchObject({ status, stdout: expect.stringMatching(/guard-2 .* DROPPED/) });
    expect(readGroup(home).guards).toHaveLength(guards);
  }
});
