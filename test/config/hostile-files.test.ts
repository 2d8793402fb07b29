/** Files that no editor makes. Each gets a short refusal that names the file, and none makes the reader wait. */
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../harness/files.js';
import { TEST_LIMIT_MS } from '../../harness/network.js';
import { parseDescription } from '../../src/config/admin/description.js';
import { ConfigError, messageOf, RunError } from '../../src/config/errors.js';
import { readEvidence } from '../../src/config/home/evidence-store.js';
import { readGroupFile } from '../../src/config/home/group-store.js';
import { readState } from '../../src/config/home/state.js';
import { printable } from '../../src/system/log.js';
import { fileOf, network, posixTest, scratch } from '../support/homes.js';

const HUGE = 2 ** 21 - 64;
const filled = (piece) => piece.repeat(HUGE / piece.length);

function refusalOf(read) {
  try {
    read();
  } catch (error) {
    expect(error).toBeInstanceOf(ConfigError);
    expect(error.message.length).toBeLessThan(400);
    return error.problem;
  }
  throw new Error('it was accepted');
}

test.each([
  ['a dotted key', () => `${filled('a.')}a = 1`, /nested too deeply/],
  ['a dotted heading', () => `[${filled('"a".')}a]`, /nested too deeply/],
  ['nested lists', () => `a = ${filled('[')}`, /nested too deeply/],
  ['nested tables', () => `a = ${filled('{a=')}`, /nested too deeply/],
  ['a bare key', () => `${filled('a')} = 1`, /word .* too long/],
  ['a number', () => `a = ${filled('1')}`, /word .* too long/],
  ['a quoted key', () => `"${filled('a')}" = 1`, /a{10}\.\.\. is not a known key/],
  ['a list', () => `a = [${filled('1,')}]`, /too many/],
  ['headings', () => filled('[[client]]\n'), /too many/],
  ['strings that never end', () => `a = ${filled('\\"""')}`, /column/],
])('2 MB of %s in TOML get a short refusal with the line', (_, text, cause) => {
  const problem = refusalOf(() => parseDescription(`# first\n${text()}\n`, 'group.toml'));
  expect(problem).toMatch(/^group\.toml, line \d+/);
  expect(problem).toMatch(cause);
});

test.each(['\n', '\r'])('a file of nothing but %j is refused before its lines are looked at', (end) => {
  expect(refusalOf(() => readGroupFile(fileOf(filled(end))))).toMatch(/too many lines/);
});

test('a long key in a stored record is not printed whole', () => {
  const dir = scratch();
  writeFileSync(join(dir, 'state.json'), JSON.stringify({ ['a'.repeat(9000)]: 1 }));
  expect(refusalOf(() => readState(dir))).toMatch(/state\.json: a+\.\.\. is not a known key/);
});

test('no error repeats a long word in full, and its end survives', () => {
  const { problem, nextStep } = new ConfigError(`${filled('a')} cannot be read.`, filled('b '));
  expect(problem).toMatch(/^a+\.\.\.a+ cannot be read\.$/);
  expect(Math.max(problem.length, nextStep.length)).toBeLessThan(1100);
});

test('an error with line breaks reads as sentences', () => {
  expect(messageOf(new RunError('The disk is full.', 'Free some.'))).toBe('The disk is full. Free some.');
  expect(printable('Cannot find x\r\n  Require stack:\n- a\n')).toBe('Cannot find x. Require stack: - a');
});

test('a file in place of the evidence folder is reported, and stops nothing', () => {
  const [dir, warnings] = [scratch(), []];
  writeFileSync(join(dir, 'evidence'), '');
  expect(readEvidence(dir, (warning) => warnings.push(warning))).toEqual([]);
  expect(warnings).toEqual([expect.stringMatching(/evidence cannot be read/)]);
});

/** In a process of its own, since a read that waits would hang the tests' own. */
const inShell = (script, ...words) =>
  spawnSync('sh', ['-c', script, process.execPath, ...words], { encoding: 'utf8', timeout: TEST_LIMIT_MS });

posixTest('a FIFO in place of any file is refused', () => {
  const dir = scratch();
  mkdirSync(join(dir, 'evidence'));
  const files = [
    'identity.key',
    'config.toml',
    'pin.json',
    'state.json',
    'group',
    'evidence/a.prifi-evidence',
  ];
  execFileSync('mkfifo', files, { cwd: dir });
  const script = `
    const from = (name) => import(process.argv[1] + '/dist/config/' + name + '.js');
    const dir = process.argv[2];
    const { readGroupFile, readPin } = await from('home/group-store');
    const reads = [
      async () => (await from('home/key-file')).readKey(dir),
      async () => (await from('settings/config-file')).readConfig(dir + '/config.toml', 'client', '', {}),
      async () => (await from('home/state')).readState(dir),
      async () => (await from('home/evidence-store')).readEvidence(dir, console.log),
      async () => readPin(dir),
      async () => readGroupFile(dir + '/group'),
      async () => readGroupFile(dir + '/group', 'given'),
    ];
    for (const read of reads) await read().catch((error) => console.log(error.problem));`;
  const { stdout } = inShell('exec "$0" --input-type=module -e "$1" "$2" "$3"', script, ROOT, dir);
  expect(stdout.trim().split('\n')).toEqual(
    Array(7).fill(expect.stringMatching(/cannot be read: it is a pipe/)),
  );
});

posixTest('a file that a command is given may still come through a pipe, and slowly', () => {
  const [{ home }, other] = network().clients;
  rmSync(join(home, 'pin.json'));
  const script =
    '(head -c 99 "$2"; sleep 0.5; tail -c +100 "$2") | "$0" "$1" join /dev/stdin --yes --home "$3"';
  const words = [join(ROOT, 'bin/prifi.js'), join(other.home, 'group.prifi-group'), home];
  expect(inShell(script, ...words)).toMatchObject({ status: 0, stdout: expect.stringContaining('Joined') });
});
