// With a script in the browser's place. test/system/deployment.test.ts runs the real ones.
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ask } from '../../harness/socks.js';
import { until } from '../../harness/waiting.js';
import { findBrowser } from '../../src/cli/browser/find.js';
import {
  COMMAND,
  launchPrifi,
  network,
  posixTest,
  prifi,
  READY,
  scratch,
  standIn,
} from '../support/homes.js';

function script(name, body) {
  const path = join(scratch(), name);
  writeFileSync(path, `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  return path;
}

async function runningHome(options = {}, status = READY) {
  const { home } = network(options).clients[0];
  await standIn(home, { status: () => status });
  return home;
}

const ENV = { PATH: '.:/usr/bin', HOME: '/Users/a', ProgramFiles: 'C:\\Programs', LOCALAPPDATA: 'C:\\Local' };

test.each([
  ['linux', 'chromium', '/usr/bin/google-chrome'],
  ['linux', 'firefox', '/usr/bin/firefox-esr'],
  ['darwin', 'chromium', '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome'],
  ['darwin', 'firefox', '/Users/a/Applications/Firefox.app/Contents/MacOS/firefox'],
  ['win32', 'chromium', 'C:\\Local\\Google\\Chrome\\Application\\chrome.exe'],
  ['win32', 'firefox', 'C:\\Programs\\Mozilla Firefox\\firefox.exe'],
])('on %s, %s is found at %s', (platform, family, program) => {
  const machine = { platform, env: ENV, canRun: (path) => path === program };
  for (const choice of [undefined, family, program])
    expect(findBrowser(choice, machine)).toEqual({ family, program });
});

test('no program is taken from the current folder, or from another family', () => {
  const machine = {
    platform: 'linux',
    env: ENV,
    canRun: (path) => ['chromium', '/usr/bin/links'].includes(path),
  };
  expect(() => findBrowser(undefined, machine)).toThrow('No chromium or firefox was found');
  expect(() => findBrowser('/usr/bin/links', machine)).toThrow('is not a Chromium or Firefox');
});

posixTest('the browser gets a port of its own, a blank page and the extra words', async () => {
  const home = await runningHome({}, { ...READY, state: 'waiting', reason: 'Too few.' });
  const words = [
    'browser',
    '--home',
    home,
    '--browser',
    script('chromium', 'printf "%s\\n" "$@"'),
    '--',
    '--x=01',
  ];
  const { status, stdout, stderr } = await launchPrifi(words).ended;
  expect(stdout).toMatch(
    /^--proxy-server=socks5:\/\/127\.0\.0\.1:(?!7101\n)\d+\n[^]*\n--x=01\nabout:blank\n$/m,
  );
  expect([status, stderr]).toEqual([0, expect.stringContaining('until the client is ready. Too few.')]);
});

posixTest('an interruption ends the browser and removes its profile', async () => {
  const temp = scratch();
  const firefox = script('firefox', 'cat "$3/user.js"; exec sleep 600');
  const run = launchPrifi(['browser', '--home', await runningHome(), '--browser', firefox], { TMPDIR: temp });
  await run.says(/"network.proxy.socks_port", \d+/);
  run.signal('SIGTERM');
  expect((await run.ended).status).toBe(0);
  expect(readdirSync(temp)).toEqual([]);
});

posixTest('when the client goes, a browser that will not close is refused, and then ended', async () => {
  const { home } = network().clients[0];
  const client = await standIn(home);
  const stubborn = script('chromium', 'trap "echo asked" TERM; echo "$@"; while :; do sleep 0.1; done');
  const run = launchPrifi(['browser', '--home', home, '--browser', stubborn]);
  const [, port] = await until('the port', () => /socks5:\/\/(\S+)/.exec(run.output()));
  await client.stop();
  await run.says(/asked/);
  await expect(ask(port, 'a.test', 1)).rejects.toThrow(/reset/i);
  expect(await run.ended).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('The client has stopped'),
  });
});

posixTest('a persona that ends closes its browser, with the reason', async () => {
  const { home } = network().clients[0];
  await standIn(home, { openCommand: async () => ({ ...COMMAND, ended: () => 'Everybody left.' }) });
  const run = launchPrifi(['browser', '--home', home, '--browser', script('chromium', 'exec sleep 600')]);
  expect(await run.ended).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/was closed.*Everybody left/),
  });
});

posixTest("a browser's failure is reported in its own words", async () => {
  const program = script('chromium', 'echo no display >&2; exit 3');
  expect(await prifi('browser', '--home', await runningHome(), '--browser', program)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('ended with status 3. no display'),
  });
});

posixTest.each([
  ['chromium', '--no-proxy-server'],
  ['chromium', '-proxy-bypass-list=*'],
  ['chromium', '--user-data-dir=mine'],
  ['chromium', '--host-resolver-rules='],
  ['firefox', '-P'],
  ['firefox', '--profile'],
])('%s is not started with %s', async (name, word) => {
  expect(
    await prifi('browser', '--home', await runningHome(), '--browser', script(name, ''), '--', word),
  ).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('around the proxy'),
  });
});

posixTest('no browser starts without a running client, or with a password that it cannot send', async () => {
  const open = (home) => prifi('browser', '--home', home, '--browser', script('chromium', ''));
  expect(await open(network().clients[0].home)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('No node'),
  });
  const locked = await runningHome({ config: { client: { socksUser: 'a', socksPassword: 'b' } } });
  expect(await open(locked)).toMatchObject({ status: 2, stderr: expect.stringContaining('password') });
});
