// What PriFi does for Windows and for other versions of Node, as far as any machine can run it.
import { once } from 'node:events';
import { copyFileSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ROOT } from '../../harness/files.js';
import { Arguments } from '../../src/cli/command.js';
import { expandStar } from '../../src/cli/shell-words.js';
import { namedPipes } from '../../src/node/control-endpoints.js';
import { claimHome, dialHome } from '../../src/node/control-socket.js';
import { remove } from '../../src/system/remove.js';
import {
  afterwards,
  fileOf,
  launchNodeJs,
  launchPrifi,
  posixTest,
  prifi,
  scratch,
} from '../support/homes.js';

const built = (path) => pathToFileURL(join(ROOT, 'dist', path));

posixTest('whoever takes the name of a pipe neither locks the home nor passes for its node', async () => {
  // A folder of sockets stands for the names of pipes, which every user can list and take.
  const [dir, names] = [scratch(), scratch()];
  const pipes = namedPipes(`${names}/`);
  const echo = (socket) => socket.once('data', (text) => socket.end(`node: ${text}`));
  const first = await claimHome(dir, echo, pipes);
  await expect(claimHome(dir, echo, pipes)).rejects.toThrow(/already running/);
  const [[name], [entry]] = [readdirSync(names), readdirSync(join(dir, 'run'))];
  const leftByCrash = fileOf(readFileSync(join(dir, 'run', entry)));
  first.release();
  copyFileSync(leftByCrash, join(dir, 'run', entry));

  const squatter = createServer((socket) => socket.pipe(socket)).listen(join(names, name));
  afterwards(() => squatter.close());
  await once(squatter, 'listening');
  expect(await dialHome(dir, pipes)).toBeUndefined();
  afterwards((await claimHome(dir, echo, pipes)).release);
  const socket = await dialHome(dir, pipes);
  socket.write('status');
  expect(String(await once(socket, 'data'))).toBe('node: status');
  socket.destroy();
});

posixTest('a folder with any name is removed whole, and no link is followed', () => {
  const [base, outside] = [scratch(), scratch()];
  const folder = join(base, 'Zoë 用户');
  mkdirSync(join(folder, 'é'), { recursive: true });
  for (const each of [join(folder, 'é'), outside]) writeFileSync(join(each, 'clé'), '');
  symlinkSync(outside, join(folder, 'link'));
  remove(folder);
  remove(folder);
  expect([readdirSync(base), readdirSync(outside)]).toEqual([[], ['clé']]);
});

test('no source calls rmSync or cpSync, which some versions of Node break for such names on Windows', () => {
  const sources = readdirSync(join(ROOT, 'src'), { recursive: true }).filter((path) => path.endsWith('.ts'));
  const calls = (path) => /\b(rm|cp)Sync\(/.test(readFileSync(join(ROOT, 'src', path), 'utf8'));
  expect(sources.filter(calls)).toEqual([]);
});

test('a star and a tilde work where the shell passes them on', async () => {
  const [cards, admin] = [scratch(), scratch()];
  for (const name of ['one', 'two']) {
    const { stdout } = await prifi('init', 'client', '--name', name, '--home', join(cards, name));
    writeFileSync(join(cards, `${name}.card`), stdout);
  }
  writeFileSync(join(cards, '._one.card'), 'no card');
  await prifi('group', 'init', 'office', '--home', admin);
  const add = (pattern) => prifi('group', 'add', join(cards, pattern), '--home', admin);
  expect((await add('*.card')).stdout).toMatch(/^Added the client "one".*\nAdded the client "two".*\n$/);
  expect((await add('*.crad')).stderr).toContain('*.crad cannot be read');
  expect(expandStar(join(cards, 't*o*d'))).toEqual([join(cards, 'two.card')]);
  expect(new Arguments({ options: {} }, { home: '~/office' }).home()).toBe(join(homedir(), 'office'));
});

test('the V8 of each Node from 20 to 26 is given its settings', async () => {
  const script = `
    import v8 from 'node:v8';
    import { syncBuiltinESMExports } from 'node:module';
    v8.setFlagsFromString = console.log;
    syncBuiltinESMExports();
    for (const value of ['11.3', '12.4', '13.6', '14.6', '99.0']) {
      Object.defineProperty(process.versions, 'v8', { value });
      (await import('${built('system/v8-settings.js')}?' + value)).tuneEngine();
    }`;
  const { stdout } = await launchNodeJs(['--input-type=module', '-e', script]).ended;
  expect(stdout.match(/^[\w-]+/gm)).toEqual([
    '--interrupt-budget',
    ...Array(3).fill('--invocation-count-for-turbofan'),
  ]);
});

test('the doctor names the cryptography in use, also where native code does not load', async () => {
  const home = scratch();
  await prifi('init', 'client', '--name', 'laptop', '--home', home);
  const [native, portable] = await Promise.all(
    ['', '--no-addons'].map((flag) => launchPrifi(['doctor', '--home', home], { NODE_OPTIONS: flag }).ended),
  );
  expect(native.stdout).toMatch(/^ok +Signatures and ciphers use sodium-native, .* libsodium-sumo/m);
  expect(portable.stdout).toMatch(
    /^note +Signatures and ciphers use node:crypto.*sodium-native did not load/m,
  );
});
