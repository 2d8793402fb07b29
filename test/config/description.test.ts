import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../harness/files.js';
import { AdminHome } from '../../src/config/admin/admin-home.js';
import { Draft } from '../../src/config/admin/description-edits.js';
import { descriptionText } from '../../src/config/admin/description.js';
import { rosterOf } from '../../src/protocol/group/group.js';
import { edit, network, scratch } from '../support/homes.js';

const card = (name, byte, role = 'client') => ({
  role,
  name,
  key: new Uint8Array(32).fill(byte),
  address: role === 'client' ? '' : `a:${byte}`,
});

test.each([
  ['calls-and-battery', 2, { calls: 4, battery: 6 }],
  ['local-and-remote', 2, { local: 3, everyone: 5 }],
  ['local-guard', 1, { main: 3 }],
])('the example %s loads and signs', (name, guards, sizes) => {
  const admin = AdminHome.create(scratch(), 'office');
  copyFileSync(join(ROOT, 'examples', `${name}.toml`), admin.descriptionPath);
  const group = admin.sign();
  expect(group.guards).toHaveLength(guards);
  expect(Object.fromEntries(group.channels.map((each) => [each.name, rosterOf(group, each).length]))).toEqual(
    sizes,
  );
});

test('adding and removing leave the rest of the text as it was, whatever the name', () => {
  const text = `${descriptionText({})}# my own remark\n`;
  const draft = new Draft(text, 'f');
  const name = '[[guard]] "#\\ $&';
  draft.add(card(name, 1), false);
  expect(draft.description().client[0].name).toBe(name);
  draft.remove(name);
  expect(draft.text).toBe(text);
});

test('a removed client leaves the channels too, and an emptied list does not come to mean everyone', () => {
  const text =
    '[[channel]]\nname = "a"\nmembers = [\n "one", # ]\n "two",\n]\n[[channel]]\nname = "b"\nmembers = ["one"]';
  const draft = new Draft(text, 'f');
  draft.add(card('one', 1), false);
  draft.add(card('two', 2), false);
  draft.remove('one');
  expect(draft.description()).toMatchObject({
    channel: [{ members: ['two'] }, { members: [] }],
    client: [{ name: 'two' }],
  });
});

test('a name, a key and the relay are taken once, and a key changes only on request', () => {
  const draft = new Draft(descriptionText({}), 'f');
  const add = (each, replace = false) => draft.add(each, replace);
  expect([add(card('one', 1)), add(card('one', 1)), add(card('router', 2, 'relay'))]).toEqual([
    'added',
    'unchanged',
    'added',
  ]);
  expect(() => add(card('two', 1))).toThrow(/same key/);
  expect(() => add(card('one', 3))).toThrow(/--replace/);
  expect(() => add(card('one', 3, 'guard'), true)).toThrow(/already has the client/);
  expect(() => add(card('other', 3, 'relay'))).toThrow(/already has the relay/);
  expect([add(card('one', 3), true), add(card('other', 4, 'relay'), true)]).toEqual(['replaced', 'replaced']);
  expect(draft.description()).toMatchObject({
    relay: { name: 'other', address: 'a:4' },
    client: [{ key: card('', 3).key }],
  });
});

test.each([
  [/line \d+: client\[2\].key was cut or altered/, (text) => text.replace(/."\n$/, '"\n')],
  [
    /line 14: channel\[1\].cell_size must be one of/,
    (text) => text.replace('# cell_size = 256', 'cell_size = 300'),
  ],
  [/\[\[channel\]\], in double brackets/, (text) => text.replace('[[channel]]', '[channel]')],
  [/"laptop-1", which is no client/, (text) => text.replace('# members', 'members')],
  [/has no guard/, (text) => text.slice(0, text.indexOf('[[guard]]'))],
  [/an address that others can dial/, (text) => text.replace('127.0.0.1', '0.0.0.0')],
])('signing fails with %s, and spends no serial', (message, change) => {
  const admin = new AdminHome(network().admin.home);
  edit(admin.descriptionPath, change);
  expect(() => admin.sign()).toThrow(message);
  expect(admin.nextSerial()).toBe(2);
});

test('an edit that would make the description invalid is not saved', () => {
  const admin = new AdminHome(network({ guards: 16 }).admin.home);
  const before = readFileSync(admin.descriptionPath, 'utf8');
  expect(() => admin.edit((draft) => draft.add(card('more', 1, 'guard'), false))).toThrow(/at most 16/);
  expect(readFileSync(admin.descriptionPath, 'utf8')).toBe(before);
});
