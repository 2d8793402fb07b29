// What `prifi group sign` says about open connections, and when it asks.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { PRIFI } from '../../harness/files.js';
import { effectsOf } from '../../src/cli/commands/group-effects.js';
import { AdminHome } from '../../src/config/admin/admin-home.js';
import { signGroup } from '../../src/protocol/group/file.js';
import { network, prifi, scratch } from '../support/homes.js';

const channel =
  (index, change) =>
  ({ channels }) => ({ channels: channels.with(index, { ...channels[index], ...change }) });
const key = new Uint8Array(32).fill(7);
const stranger = { name: 'new', key, readmitted: 0, address: 'a.test:1' };
const TWO = { members: ['client-1', 'client-2'] };
const cut = (pattern) => ({ cuts: true, sentence: expect.stringMatching(pattern) });
const note = (pattern) => ({ cuts: false, sentence: expect.stringMatching(pattern) });
const OTHERS = note(/^Other users .* too few/);

test.each([
  ['a member added', ({ clients }) => ({ clients: [...clients, stranger] }), []],
  ['a channel added', ({ channels }) => ({ channels: [...channels, { ...channels[0], name: 'c' }] }), []],
  ['another pace', channel(0, { paceMs: 9 }), []],
  ['a guard added', ({ guards }) => ({ guards: [...guards, stranger] }), [note(/wait .* guard "new"/)]],
  [
    "a guard's address",
    ({ guards }) => ({ guards: guards.with(1, { ...guards[1], address: 'a.test:1' }) }),
    [note(/wait .* guard "guard-2"/)],
  ],
  ['guards reordered', ({ guards }) => ({ guards: guards.toReversed() }), [note(/pause/)]],
  ['other cells', channel(0, { cellSize: 512 }), [note(/pause/)]],
  [
    'a member removed',
    ({ clients }) => ({ clients: clients.slice(1) }),
    [note(/^"client-1" will be cut off/), OTHERS],
  ],
  [
    'a member off the first channel',
    channel(0, TWO),
    [cut(/^The connections of "client-3" will be cut/), OTHERS],
  ],
  ['a member off a later channel', channel(1, TWO), [cut(/"bulk" closes to "client-3"\./), OTHERS]],
  [
    'the last channel removed',
    ({ channels }) => ({ channels: channels.slice(0, 1) }),
    [cut(/"bulk" closes to/)],
  ],
  ['a channel renamed', channel(1, { name: 'big' }), [cut(/"bulk" becomes "big"/), note(/pause/)]],
  [
    'channels reordered',
    ({ channels }) => ({ channels: channels.toReversed() }),
    [cut(/^Everybody.*channel moves/)],
  ],
  [
    'a guard removed',
    ({ guards }) => ({ guards: guards.slice(1) }),
    [cut(/^Everybody.*"guard-1" is removed/)],
  ],
  ["the relay's key", ({ relay }) => ({ relay: { ...relay, key } }), [cut(/^Everybody.*relay is replaced/)]],
  [
    "the relay's address",
    ({ relay }) => ({ relay: { ...relay, address: 'a.test:1' } }),
    [cut(/when the relay is restarted/)],
  ],
])('the effects of %s', (_, change, expected) => {
  const admin = new AdminHome(network({ clients: 3 }).admin.home);
  const first = admin.lastSigned();
  const channels = ['main', 'bulk'].map((name) => ({ ...first.channels[0], name }));
  const previous = signGroup({ ...first, channels }, admin.identity);
  const next = signGroup({ ...previous, ...change(previous), serial: 2 }, admin.identity);
  expect(effectsOf(previous, next)).toEqual(expected);
});

async function without(name) {
  const { home } = network().admin;
  await prifi('group', 'remove', name, '--home', home);
  const out = join(scratch(), 'next.prifi-group');
  return { admin: new AdminHome(home), out, words: ['group', 'sign', '--out', out, '--home', home] };
}

test('with no terminal, sign says what will be cut and signs', async () => {
  const { words, out } = await without('guard-2');
  const { status, stderr } = spawnSync(process.execPath, [PRIFI, ...words], { encoding: 'utf8', input: '' });
  expect([status, existsSync(out)]).toEqual([0, true]);
  expect(stderr).toContain("Everybody's connections will be cut");
  expect(stderr).not.toContain('[y/N]');
});

// The `script` of util-linux gives a command a terminal.
(process.platform === 'linux' ? test : test.skip).each([
  ['asks, and uses up no serial on a no', 'guard-2', [], '\n', { asked: true, status: 1, serial: 1 }],
  ['signs on a yes', 'guard-2', [], 'y\n', { asked: true, status: 0, serial: 2 }],
  ['does not ask with --yes', 'guard-2', ['--yes'], '', { asked: false, status: 0, serial: 2 }],
  ['does not ask about a member who is removed', 'client-2', [], '', { asked: false, status: 0, serial: 2 }],
])('on a terminal, sign %s', async (_, name, flags, input, expected) => {
  const { admin, words, out } = await without(name);
  const command = [process.execPath, PRIFI, ...words, ...flags].map((word) => `'${word}'`).join(' ');
  const { status, stdout } = spawnSync('script', ['-qec', command, '/dev/null'], { encoding: 'utf8', input });
  expect({ asked: /will be cut.*\[y\/N\]/s.test(stdout), status, serial: admin.lastSigned().serial }).toEqual(
    expected,
  );
  expect(existsSync(out)).toBe(status === 0);
});

test('a description that changes while the question is open is not signed', async () => {
  const { admin } = await without('guard-2');
  const shown = admin.preview();
  admin.edit((draft) => draft.remove('client-1'));
  expect(() => admin.sign(shown)).toThrow('changed meanwhile');
});
