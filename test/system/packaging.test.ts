// Each way to get the product, outside the checkout. A git URL and a clone hold only what is committed.
import { copyFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { jest } from '@jest/globals';
import { scratchFolder, ROOT } from '../../harness/files.js';
import { Machine } from '../../harness/machine.js';
import { expectDemo, pack, userEnvironment } from './support/package.js';

jest.setTimeout(900_000);

const manual = readFileSync(join(ROOT, 'docs/deploying.md'), 'utf8');
const { optionalDependencies, version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const [here, folder] = [new Machine(), scratchFolder()];
let packed;

beforeAll(async () => (packed = await pack(here, folder.path)));
afterAll(() => here.close().then(folder.remove));

/** The options that run a program in a new folder, which is also npm's global prefix. */
function place(name) {
  const cwd = join(folder.path, name);
  mkdirSync(cwd);
  return { cwd, env: userEnvironment({ npm_config_prefix: cwd }) };
}

async function clone(name) {
  const options = { cwd: join(folder.path, name), env: userEnvironment() };
  await here.run('git', ['clone', '--quiet', ROOT, options.cwd]);
  return options;
}

test('the tarball holds the program, its types, the manual and the units, and nothing of the workshop', () => {
  const wanted = ['dist/cli/main.js', 'dist/index.d.ts', 'docs/deploying.md', 'systemd/prifi-relay.service'];
  expect(packed.files).toEqual(expect.arrayContaining(wanted));
  expect(packed.files.filter((path) => /^(src|test|bench)\/|tsbuildinfo/.test(path))).toEqual([]);
});

// These mostly wait for npm and the compiler, so they share the time.
test.concurrent(
  "the manual's upgrade installs the tarball, with an earlier one beside it, and the demo runs",
  async () => {
    const options = place('tarball');
    mkdirSync(join(options.cwd, 'package'));
    writeFileSync(join(options.cwd, 'package/package.json'), '{ "name": "prifi", "version": "0.0.9" }');
    copyFileSync(packed.tarball, join(options.cwd, basename(packed.tarball)));
    const [, steps] = /^## Upgrading$[^]*?```sh\n([^`]*)/m.exec(manual);
    // Which of two packages npm keeps is not reliable, so a wildcard could pass the run below.
    expect(steps).toContain(`npm install --global ./${basename(packed.tarball)}\n`);
    const earlier =
      'tar czf prifi-0.0.9.tgz package; npm install --global ./prifi-0.0.9.tgz; PATH=$PWD/bin:$PATH';
    const output = await here.run('bash', ['-ec', `${earlier}\n${steps}`], options);
    expect(output.split('\n')).toContain(version);
    await expectDemo(here, join(options.cwd, 'bin/prifi'), ['demo'], options);
  },
);

test.concurrent('the tarball runs the demo without the optional packages', async () => {
  const options = place('bare');
  writeFileSync(join(options.cwd, 'package.json'), '{}');
  await here.run('npm', ['install', '--omit=optional', '--ignore-scripts', packed.tarball], options);
  const installed = (name) => existsSync(join(options.cwd, 'node_modules', name));
  expect(['ws', ...Object.keys(optionalDependencies)].filter(installed)).toEqual(['ws']);
  await expectDemo(here, join(options.cwd, 'node_modules/.bin/prifi'), ['demo'], options);
});

test.concurrent('a git URL installs and runs the demo', async () => {
  const options = place('git');
  const words = /`npm (install .*) git\+URL`/.exec(manual)[1].split(' ');
  // This is npm 12's default.
  options.env.npm_config_allow_git = 'none';
  await here.run('npm', [...words, `git+file://${ROOT}`], options);
  await expectDemo(here, join(options.cwd, 'bin/prifi'), ['demo'], options);
});

test.concurrent('on a fresh clone, npm start alone runs the demo', async () => {
  await expectDemo(here, 'npm', ['start', '--'], await clone('start'));
});

test.concurrent('on a fresh clone, npm test alone builds and runs tests', async () => {
  const words = [
    'test',
    '--',
    '--testPathPatterns',
    'cli/nodes',
    '--testNamePattern',
    'a program starts each role',
  ];
  expect(await here.attempt('npm', words, await clone('test'))).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(/Tests:.* 1 passed/),
  });
});
