import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../harness/files.js';
import { COMMANDS } from '../../src/cli/command-table.js';
import { Arguments } from '../../src/cli/command.js';
import { statusLines } from '../../src/cli/commands/status-text.js';
import { plainCall } from '../../src/cli/main.js';
import { parse } from '../../src/cli/parser.js';
import { openHome } from '../../src/config/home/home.js';
import { armour } from '../../src/config/parse/armour.js';
import { fileOf, launchPrifi, network, posixTest, prifi, READY, scratch, standIn } from '../support/homes.js';

const clientHome = () => network().clients[0].home;
const WAITING = { ...READY, state: 'waiting', reason: 'Waiting for the guard guard-2.' };

test('testnet prints the documented JSON, allows loopback and sets a floor of 2', async () => {
  const dir = scratch();
  const { stdout } = await prifi(
    'testnet',
    dir,
    '--clients',
    '1',
    '--guards',
    '1',
    '--base-port',
    '7000',
    '--json',
  );
  expect(JSON.parse(stdout)).toEqual({
    admin: { home: join(dir, 'admin') },
    relay: { home: join(dir, 'relay'), address: '127.0.0.1:7000', dashboard: '127.0.0.1:7002' },
    guards: [{ name: 'guard-1', home: join(dir, 'guard-1'), address: '127.0.0.1:7011' }],
    clients: [{ name: 'client-1', home: join(dir, 'client-1'), socks: '127.0.0.1:7101' }],
  });
  expect(openHome(join(dir, 'relay'), 'relay').config.exit.allow).toContain('127.0.0.0/8');
  expect(openHome(join(dir, 'client-1'), 'client').config).toMatchObject({
    minAnonymity: 2,
    socks: '127.0.0.1:7101',
  });
});

test.each([
  [/Did you mean client\?/, 'clint'],
  [/Unknown argument: sock/, 'client --sock 1'],
  [/Not enough arguments following: home/, 'status --home'],
  [/--home is empty/, 'status --home='],
  [/Missing required argument: out/, 'group sign'],
  [/--clients must be a whole number from 1 to 1024, but is the text "5x"/, 'testnet DIR --clients 5x'],
  [/--base-port must be a whole number from 1 to 65430/, 'testnet DIR --base-port 65500'],
  [/--socks must be a loopback address/, 'demo --socks 192.0.2.1:1080'],
  [/option min-anonymity must be/, 'client --home HOME --min-anonymity 1'],
  [/"mian", which is no channel/, 'client --home HOME --channel mian'],
  [/not a PriFi home/, 'status --home DIR'],
  [/\\u001b cannot be read/, 'verify \x1b'],
])('a wrong call gets status 2, %s and a next step', async (cause, line) => {
  const words = line
    .split(' ')
    .map((word) => (word === 'DIR' ? scratch() : word === 'HOME' ? clientHome() : word));
  const result = await prifi(...words);
  expect(result).toEqual({ status: 2, stdout: '', stderr: expect.stringMatching(/^prifi: .+\n.+\n$/) });
  expect(result.stderr).toMatch(cause);
});

test('a plain call means the same with and without yargs', async () => {
  const words = [
    'client',
    '--home=h',
    '--min-anonymity',
    '9',
    '--min-anonymity',
    '04',
    '--channel',
    '1e3',
    '--strict',
  ];
  for (const { command, values } of [plainCall(words), await parse(COMMANDS, words)]) {
    expect(new Arguments(command, values).overrides()).toEqual({
      minAnonymity: 4,
      channel: '1e3',
      strict: true,
    });
  }
});

test('the manual names every command and flag', () => {
  const manual = readFileSync(join(ROOT, 'docs/commands.md'), 'utf8');
  for (const entry of COMMANDS) {
    for (const command of entry.commands ?? [entry]) {
      expect(manual).toContain(
        `prifi ${entry.commands ? `${entry.usage} ` : ''}${command.usage.split(' ')[0]}`,
      );
      for (const name of Object.keys(command.options)) expect(manual).toContain(`--${name}`);
    }
  }
});

test('the shell completes commands and flags', async () => {
  const output = async (...words) => (await launchPrifi(words, { SHELL: 'bash' }).ended).stdout;
  expect(await output('completion')).toContain('--get-yargs-completions');
  expect(await output('--get-yargs-completions', 'prifi', 'group', '')).toContain('readmit\n');
  expect(await output('--get-yargs-completions', 'prifi', 'client', '--')).toContain('--min-anonymity\n');
});

test('status is 0 only when ready, and has the same shape when nothing runs', async () => {
  const home = clientHome();
  const ask = async () => {
    const { status, stdout } = await prifi('status', '--home', home, '--json');
    return [status, JSON.parse(stdout)];
  };
  expect(await ask()).toMatchObject([
    1,
    { role: 'client', state: 'stopped', members: 0, reason: expect.any(String) },
  ]);
  const { node } = await standIn(home);
  expect(await ask()).toEqual([0, READY]);
  node.status = () => WAITING;
  expect(await ask()).toEqual([1, WAITING]);
});

test("status gives the lineage's set as an upper bound, or else why and what to do", () => {
  const text = (more) => statusLines({ ...READY, ...more }).join('\n');
  expect(text({ warnings: ['You are new.'] })).toMatch(
    /is carried. .* at most 4 people[^]*Warning: You are new/,
  );
  expect(text(WAITING)).toMatch(/NOT carried.*\nWhy: Waiting for the guard guard-2.\nWhat to do: .*doctor/);
  expect(text({ state: 'holding' })).toMatch(/What to do: .*prifi renew/);
  const verdicts = [{ accused: 'guard-1', role: 'guard', basis: 'word', why: 'it was silent' }];
  expect(
    text({ role: 'relay', guards: [{ name: 'guard-1', state: 'convicted' }], clients: [], verdicts }),
  ).toMatch(/1 convicted \(guard-1\)[^]*on the relay's word: the guard "guard-1"/);
});

test('status gives each persona one figure, and each warning once', () => {
  const personas = [
    { name: 'default', state: 'ready', anonymitySet: 4, warnings: ['Mind.'] },
    { name: 'mail', state: 'holding', reason: 'It broke.', waitSeconds: 42, anonymitySet: 5, warnings: [] },
  ];
  const text = statusLines({ ...READY, personas, warnings: ['Mind.'] }).join('\n');
  expect(text).toMatch(
    /in part[^]*default: .*at most 4 .*\n +Warning: Mind.\n +mail: NOT carried for 42 s more/,
  );
  expect([text.match(/Mind/g).length, text.match(/\b[245]\b/g)]).toEqual([1, ['4']]);
});

test('a node that has finished stops, and frees its home', async () => {
  const home = clientHome();
  let leave;
  const finished = new Promise((resolve) => (leave = resolve));
  const { node } = await standIn(home, {
    finished,
    finish: () => (node.status = () => ({ ...READY, leavingInSeconds: 130 })),
  });
  expect(await prifi('finish', '--home', home)).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('in 130 s'),
  });
  leave();
  await finished;
  expect(node.stop).toHaveBeenCalledTimes(1);
  expect((await prifi('status', '--home', home)).stdout).toContain('not running');
});

posixTest('status --watch follows a node from before its start, and shows its words as text', async () => {
  const home = clientHome();
  const watch = launchPrifi(['status', '--watch', '--home', home]);
  await watch.says(/not running/);
  const { node } = await standIn(home, { status: () => ({ ...WAITING, reason: '\x1b[2J' }) });
  await watch.says(/\[2J/);
  node.status = () => READY;
  await watch.says(/at most 4/);
  watch.signal('SIGINT');
  expect(await watch.ended).toMatchObject({ status: 0, stdout: expect.not.stringContaining('\x1b') });
});

test('ping sums up the echoes, and fails with the reason when none is carried', async () => {
  const home = clientHome();
  const times = [4, 1, undefined, 9, 2];
  await standIn(home, { ping: async () => times.shift() ?? Promise.reject(new Error('below the floor')) });
  const ping = (...flags) => prifi('ping', '--home', home, '--interval-ms', '0', ...flags);
  expect(JSON.parse((await ping('--count', '5', '--json')).stdout)).toEqual({
    sent: 5,
    received: 4,
    minMs: 1,
    medianMs: 3,
    meanMs: 4,
    maxMs: 9,
    timesMs: [4, 1, 9, 2],
  });
  expect(await ping()).toMatchObject({ status: 1, stderr: expect.stringContaining('below the floor') });
});

test('renew reaches the running client, and fails without one', async () => {
  const home = clientHome();
  expect(await prifi('renew', '--home', home)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('No node'),
  });
  const { node } = await standIn(home);
  expect((await prifi('renew', '--home', home)).status).toBe(0);
  expect(node.renew).toHaveBeenCalledTimes(1);
});

test('verify refuses well-armoured bytes that are no evidence', async () => {
  const result = await prifi('verify', fileOf(armour('EVIDENCE', Buffer.from('nothing'))));
  expect(result).toMatchObject({
    status: 2,
    stdout: '',
    stderr: expect.stringContaining('is not valid evidence'),
  });
});
