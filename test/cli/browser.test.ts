// With a script in the browser's place. test/system/deployment.test.ts runs the real ones.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PRIFI } from '../../harness/files.js';
import { freePorts } from '../../harness/ports.js';
import { ask } from '../../harness/socks.js';
import { until } from '../../harness/waiting.js';
import { chromium } from '../../src/cli/browser/chromium.js';
import { findBrowser } from '../../src/cli/browser/find.js';
import { firefox } from '../../src/cli/browser/firefox.js';
import { usersAmong } from '../../src/cli/browser/profile-users.js';
import { refuseUnsafe } from '../../src/cli/browser/words.js';
import {
  COMMAND,
  launchNodeJs,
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

posixTest('the browser gets a port of its own, its own page and the extra words', async () => {
  const home = await runningHome({}, { ...READY, state: 'waiting', reason: 'Too few.' });
  const words = [
    'browser',
    '--home',
    home,
    '--browser',
    script('chromium', 'printf "%s\\n" "$@"'),
    '--',
    '--window-size=01',
  ];
  const { status, stdout, stderr } = await launchPrifi(words).ended;
  expect(stdout).toMatch(
    /^--proxy-server=socks5:\/\/127\.0\.0\.1:(?!7101\n)\d+\n[^]*\n--window-size=01\nfile:\S+\/PriFi\.html\n$/m,
  );
  expect([status, stderr]).toEqual([0, expect.stringContaining('until the client is ready. Too few.')]);
});

posixTest('an interruption ends the browser and removes its profile', async () => {
  const temp = scratch();
  const program = script('firefox', 'cat "$3/user.js"; exec sleep 600');
  const run = launchPrifi(['browser', '--home', await runningHome(), '--browser', program], { TMPDIR: temp });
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
  ['chromium', '--guest'],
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

const LAUNCHERS = { chromium, firefox };

test.each([
  ['chromium', 'linux', ['--headless=new', '--window-size=800,600', '--incognito', '--user-agent=a: b']],
  [
    'chromium',
    'linux',
    ['--app=https://example.org/', 'example.org:8080/a', '/tmp/a.html', 'file:///tmp/a.html'],
  ],
  ['firefox', 'linux', ['-headless', '--width', '800', '-Private-Window', 'view-source:http://example.org/']],
  ['firefox', 'win32', ['/headless', 'C:\\a.html', 'about:blank']],
])('%s on %s may be given %j', (family, platform, words) => {
  expect(() => refuseUnsafe(words, LAUNCHERS[family], platform)).not.toThrow();
});

test.each([
  [
    'chromium',
    'linux',
    ['--a-flag-of-next-year', ' --guest', '--temp-profile', '--enable-auto-reload', '--'],
  ],
  ['chromium', 'linux', ['--auth-server-allowlist=*', '--load-extension=a', '--remote-debugging-address=::']],
  ['chromium', 'win32', ['/guest', '\\\\host\\a', 'file://host/a', 'file:////host/a', '--app=file://host/a']],
  ['firefox', 'linux', ['--safe-mode', '--incognito', 'ssh://example.org', 'mail\tto:a@example.org']],
])('%s on %s is given none of %j', (family, platform, words) => {
  for (const word of words)
    expect(() => refuseUnsafe([word], LAUNCHERS[family], platform)).toThrow(
      /not known to be safe[^]*--headless/,
    );
});

test('what stops a leak reaches each browser outside its profile', () => {
  const proxy = { host: '127.0.0.1', port: 5 };
  expect(chromium.launch('profile', proxy).args).toEqual(
    expect.arrayContaining([
      '--webrtc-ip-handling-policy=disable_non_proxied_udp',
      '--auth-server-allowlist=nowhere.invalid:1',
      '--disable-auto-reload',
    ]),
  );
  const { files, env } = firefox.launch('profile', proxy);
  expect(env.MOZ_DEFAULT_PREFS).toBe(files['user.js'].replace(/user_|\n/g, ''));
  expect(env.MOZ_DEFAULT_PREFS).toContain('pref("network.automatic-ntlm-auth.allow-non-fqdn", false);');
});

posixTest.each([
  ['chromium', 'CHROME_EXTRA_FLAGS'],
  ['firefox', 'XRE_PROFILE_PATH'],
])('%s does not inherit %s', async (name, variable) => {
  const program = script(name, `echo "$KEPT,$${variable}"`);
  const words = ['browser', '--home', await runningHome(), '--browser', program];
  expect((await launchPrifi(words, { KEPT: 'a', [variable]: 'b' }).ended).stdout).toBe('a,\n');
});

/** Its first process ends at once. The second holds none of its pipes, and runs `body` with `$0.*` for notes. */
const restarting = (name, body) =>
  script(name, `[ "$AGAIN" ] || { AGAIN=1 "$0" "$@" >/dev/null 2>&1 & exit; }\n${body}`);

posixTest('a browser that starts itself again keeps its profile until it has gone', async () => {
  const temp = scratch();
  const program = restarting('firefox', 'sleep 0.8; cp "$3/user.js" "$0.seen"');
  const run = launchPrifi(['browser', '--home', await runningHome(), '--browser', program], { TMPDIR: temp });
  expect((await run.ended).status).toBe(0);
  expect(readFileSync(`${program}.seen`, 'utf8')).toContain('network.proxy.socks_port');
  expect(readdirSync(temp)).toEqual([]);
});

posixTest('a browser that started itself again is closed too when the client goes', async () => {
  const { home } = network().clients[0];
  const client = await standIn(home);
  const program = restarting(
    'chromium',
    'trap \'touch "$0.closed"; exit\' TERM; touch "$0.up"; while [ -e "$0" ]; do sleep 0.1; done',
  );
  const run = launchPrifi(['browser', '--home', home, '--browser', program]);
  await until('the second start', () => existsSync(`${program}.up`));
  await client.stop();
  expect(await run.ended).toMatchObject({ status: 1, stderr: expect.stringContaining('was closed') });
  expect(existsSync(`${program}.closed`)).toBe(true);
});

test("a profile's browsers are told from other programs, as each system lists them", () => {
  const processes = [
    '  10 /Applications/Firefox.app/plugin-container -isForBrowser -profile /private/var/T/prifi-browser-5-a tab',
    '11 "C:\\Programs\\chrome.exe" --user-data-dir="C:\\Users\\A B\\prifi-browser-5-a" --no-pings',
    '12 chrome.exe "--user-data-dir=C:\\Users\\AB~1\\prifi-browser-5-a"',
    '13 less /tmp/prifi-browser-5-a/user.js',
    '14 chromium --user-data-dir=/tmp/prifi-browser-6-b',
  ];
  expect(usersAmong(processes, '/var/T/prifi-browser-5-a')).toEqual([10, 11, 12]);
});

posixTest('a new browser does not get the port of a profile that was left behind', async () => {
  const [home, temp, left] = [await runningHome(), scratch(), await freePorts()];
  mkdirSync(join(temp, `prifi-browser-${left}-abcdef`));
  const program = script('chromium', 'echo "$@" > "$0.words"');
  // The system offers that very port first.
  const offer = `import { Server } from 'node:net';
    const { listen } = Server.prototype;
    Server.prototype.listen = function (options) {
      Server.prototype.listen = listen;
      console.log('offered');
      return this.listen({ ...options, port: ${left} });
    };`;
  const preload = ['--import', `data:text/javascript,${encodeURIComponent(offer)}`];
  const run = launchNodeJs([...preload, PRIFI, 'browser', '--home', home, '--browser', program], {
    TMPDIR: temp,
  });
  expect(await run.ended).toMatchObject({ status: 0, stdout: 'offered\n' });
  const [, port] = /socks5:\/\/127\.0\.0\.1:(\d+)/.exec(readFileSync(`${program}.words`, 'utf8'));
  expect(Number(port)).not.toBe(left);
});

test("--settings prints a browser's settings for the client's own port, with no client running", async () => {
  const { home } = network({ config: { client: { socks: '127.0.0.1:1234' } } }).clients[0];
  const settings = (name) => prifi('browser', '--home', home, '--settings', name);
  expect((await settings('firefox')).stdout).toContain('user_pref("network.proxy.socks_port", 1234);\n');
  expect((await settings('chromium')).stdout).toContain('--proxy-server=socks5://127.0.0.1:1234');
  expect(await settings('links')).toMatchObject({ status: 2, stdout: '' });
});
