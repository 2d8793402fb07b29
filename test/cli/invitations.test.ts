// The administrator's commands and `prifi join`, against a real relay and guard that start with no group file.
import { cpSync, existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, jest } from '@jest/globals';
import { PRIFI, ROOT, scratchFolder } from '../../harness/files.js';
import { Machine } from '../../harness/machine.js';
import { statusOf } from '../../harness/node.js';
import { freePorts } from '../../harness/ports.js';
import { until } from '../../harness/waiting.js';
import { AdminHome } from '../../src/config/admin/admin-home.js';
import { pinGroup, readGroup } from '../../src/config/home/group-store.js';
import { invitationText, parseInvitation } from '../../src/config/parse/invitation.js';
import { callRelay } from '../../src/node/call.js';
import { joinByInvitation } from '../../src/node/join-by-invitation.js';
import { signGroup } from '../../src/protocol/group/file.js';
import { edit, fileOf, prifi } from '../support/homes.js';

jest.setTimeout(120_000);

const [folder, machine] = [scratchFolder(), new Machine()];
const homeOf = (name) => join(folder.path, name);
const at = (home, ...words) => prifi(...words, '--home', homeOf(home));
const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const invitations = {};
let cards;

async function done(home, ...words) {
  const outcome = await at(home, ...words);
  if (outcome.status !== 0) throw new Error(outcome.stderr);
  return outcome;
}

async function invite(home, ...names) {
  const lines = (await done(home, 'group', 'invite', ...names)).stdout.trim().split('\n');
  expect(lines).toHaveLength(names.length);
  names.forEach((name, i) => (invitations[name] = lines[i]));
}

const refused = (status, words) => ({ status, stderr: expect.stringMatching(words) });
const start = (home, ...words) =>
  machine.launch(home, process.execPath, [PRIFI, ...words, '--home', homeOf(home)]);
const reaches = (home, check) =>
  until(`${home} to reach ${check}`, async () => {
    const status = await statusOf(homeOf(home));
    return status && check(status) && status;
  });

beforeAll(async () => {
  const port = await freePorts(2);
  const [code] = /prifi1-group-\w+/.exec((await done('admin', 'group', 'init', 'office')).stdout);
  const init = async (role, offset) =>
    (
      await done(
        role,
        'init',
        role,
        '--name',
        role,
        '--address',
        `127.0.0.1:${port + offset}`,
        '--group',
        code,
      )
    ).stdout;
  cards = [await init('relay', 0), await init('guard', 1)];
  await done('admin', 'group', 'add', ...cards);
});

afterAll(async () => {
  await machine.close();
  folder.remove();
});

test('nothing is signed while the relay is away', async () => {
  expect(await at('admin', 'group', 'invite', 'ann')).toMatchObject({
    ...refused(1, 'cannot be reached'),
    stdout: '',
  });
  expect((await at('admin', 'group', 'show')).stdout).toMatch(/not signed yet(?![^]*invited)/);
});

test('new servers wait, and take no file from whoever comes first', async () => {
  start('relay', 'relay', '--dashboard', 'off');
  start('guard', 'guard');
  for (const home of ['relay', 'guard']) await reaches(home, ({ cause }) => cause === 'no-group-file');
  await done('thief', 'group', 'init', 'office');
  await done('thief', 'group', 'add', ...cards);
  expect(await at('thief', 'group', 'publish')).toMatchObject(refused(1, 'another group'));
  // Knowing the group's code gets past the handshake, and no further.
  const thief = new AdminHome(homeOf('thief'));
  const { signed, relay, guards } = thief.preview();
  const groupId = new AdminHome(homeOf('admin')).groupId();
  for (const { address, key } of [relay, ...guards]) {
    const calling = callRelay(
      { address, expect: key, identity: thief.identity, groupId },
      { type: 'group', signed },
    );
    await expect(calling).rejects.toThrow('from another group or administrator');
  }
});

test('one command gives both servers their first file, and each name an invitation', async () => {
  await invite('admin', 'ann', 'Björn Å', 'cy', 'di');
  // An invitation may be used at once, so the relay has started by then.
  expect(await statusOf(homeOf('relay'))).toMatchObject({ group: 'office', serial: 1 });
  const { guards } = await reaches('relay', ({ guards }) => guards[0]?.state === 'connected');
  expect(guards[0].version).toBe(version);
  expect(await statusOf(homeOf('guard'))).toMatchObject({ group: 'office', serial: 1, version });
});

test('members join by words that the shell has split, by a saved message, or by a call, and are carried', async () => {
  const { stdout } = await done('ann', 'join', ...invitations.ann.match(/.{1,60}/g), '--yes');
  expect(stdout).toContain('Joined "office" as "ann"');
  expect(stdout).not.toContain('Compare');
  await done('bjorn', 'join', fileOf(`Hello!\n> ${invitations['Björn Å']}\nSee you`), '--yes');
  expect(await joinByInvitation(homeOf('cy'), invitations.cy)).toMatchObject({ name: 'cy' });
  for (const home of ['ann', 'bjorn', 'cy']) start(home, 'client', '--socks', '127.0.0.1:0');
  expect(await reaches('bjorn', ({ state }) => state === 'ready')).toMatchObject({
    name: 'Björn Å',
    members: 3,
    version,
  });
  expect((await statusOf(homeOf('relay'))).clients[0]).toMatchObject({ name: 'ann', invited: true, version });
  expect((await at('ann', 'doctor')).stdout).toContain('The client "ann" is in the group');
});

test('publishing picks their keys up, and leaves the open place', async () => {
  const { stdout, stderr } = await done('admin', 'group', 'publish');
  expect(stdout).toContain('serial 2: 1 guard, 3 clients, 1 invited');
  expect(stderr).toContain('"ann" has joined');
  await reaches('ann', ({ serial }) => serial === 2);
});

test('a bad invitation says what is wrong with it, and makes no home', async () => {
  const changed = (fields) => invitationText({ ...parseInvitation(invitations.di), ...fields });
  const fails = async (text, words) =>
    expect(await at('other', 'join', text, '--yes')).toMatchObject(refused(2, words));
  await fails(invitations.ann, 'already been used');
  await fails(invitations.di.slice(0, -9), 'cut short');
  await fails(invitations.di.slice(30), 'beginning is cut off');
  await fails(changed({ relay: new Uint8Array(32) }), "another group's relay");
  await fails(changed({ secret: new Uint8Array(16) }), 'withdrawn');
  expect(await at('other', 'join', changed({ signer: new Uint8Array(20) }), '--yes')).toMatchObject(
    refused(1, "not the invitation's"),
  );
  expect(await at('ann', 'join', changed({ groupId: new Uint8Array(32) }), '--yes')).toMatchObject(
    refused(2, 'for another group than "office"'),
  );
  expect(await at('ann', 'join', invitations.di, '--yes')).toMatchObject(refused(2, 'already has a place'));
  edit(join(homeOf('admin'), 'group.toml'), (text) => text.replace(/expires = "\d+/, 'expires = "2001'));
  await done('admin', 'group', 'publish');
  await fails(invitations.di, 'expired');
  expect(existsSync(homeOf('other'))).toBe(false);
});

test('joining again changes nothing, and inviting again voids the earlier invitation', async () => {
  expect((await done('ann', 'join', invitations.ann, '--yes')).stdout).toContain('as "ann"');
  expect(await at('admin', 'group', 'invite', 'ann')).toMatchObject(refused(2, 'already has a client'));
  const earlier = invitations.di;
  const { stdout } = await done('admin', 'group', 'invite', 'di', '--qr', '--days', '1');
  expect(stdout).toMatch(/^prifi1-invite-\w+\n([\u2580\u2584\u2588 ]+\n){20,}/);
  expect(await at('di', 'join', earlier, '--yes')).toMatchObject(refused(2, 'replaced'));
  await done('di', 'join', stdout, '--yes');
});

test('an invitation drops no guard unless the user is shown that (R1)', async () => {
  const admin = new AdminHome(homeOf('admin'));
  const latest = readGroup(homeOf('admin'));
  const guard = { name: 'honest', key: new Uint8Array(32).fill(7), readmitted: 0, address: '127.0.0.1:1' };
  await done('flo', 'init', 'client', '--name', 'flo');
  pinGroup(homeOf('flo'), signGroup({ ...latest, guards: [...latest.guards, guard] }, admin.identity));
  await invite('admin', 'flo');
  await expect(joinByInvitation(homeOf('flo'), invitations.flo)).rejects.toThrow('removes a guard');
  expect(readGroup(homeOf('flo')).guards).toHaveLength(2);
  expect((await done('flo', 'join', invitations.flo, '--yes')).stdout).toContain('DROPPED');
});

test('a home from a backup signs nothing until it is recovered', async () => {
  cpSync(homeOf('admin'), homeOf('backup'), { recursive: true });
  await done('admin', 'group', 'publish');
  expect(await at('backup', 'group', 'publish')).toMatchObject(refused(2, 'group recover'));
  rmSync(join(homeOf('backup'), 'group.toml'));
  await done('backup', 'group', 'recover', join(homeOf('admin'), 'group.prifi-group'));
  const next = (home) => new AdminHome(homeOf(home)).preview().signed;
  expect(next('backup')).toEqual(next('admin'));
  expect(await at('thief', 'group', 'recover', join(homeOf('admin'), 'group.prifi-group'))).toMatchObject(
    refused(2, 'not signed by'),
  );
});

test('a spare key takes over with nobody enrolling again, and the old key is out', async () => {
  const card = (await done('spare', 'group', 'init', 'office', '--spare')).stdout;
  expect((await done('spare', 'card')).stdout).toBe(card);
  const file = join(homeOf('ann'), 'group.prifi-group');
  expect(await at('spare', 'group', 'take-over', file)).toMatchObject(refused(2, 'does not name'));
  await done('admin', 'group', 'appoint', card);
  const second = (await done('second', 'group', 'init', 'office', '--spare')).stdout;
  expect(await at('admin', 'group', 'appoint', second)).toMatchObject(refused(2, 'already has a spare'));
  await until('the file to spread', () => readGroup(homeOf('ann')).spare);

  await done('spare', 'group', 'take-over', file);
  await invite('spare', 'eve');
  for (const home of ['ann', 'guard'])
    await reaches(home, ({ serial, state }) => serial === 1_000_001 && state === 'ready');
  await done('eve', 'join', invitations.eve, '--yes');
  await done('spare', 'group', 'appoint', second);

  expect(await at('admin', 'group', 'publish')).toMatchObject(refused(1, 'taken over'));
  await done('admin', 'group', 'sign', '--out', homeOf('stolen'));
  expect(await at('relay', 'join', homeOf('stolen'), '--yes')).toMatchObject(refused(2, 'older than'));
});
