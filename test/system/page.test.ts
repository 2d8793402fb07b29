/** The member's page in Chromium, with a real network behind it. Each test goes on from the one before. */
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, jest, test } from '@jest/globals';
import { launchChromium } from '../../harness/chromium.js';
import { PRIFI } from '../../harness/files.js';
import { Network, TEST_LIMIT_MS } from '../../harness/network.js';
import { openStage, STATES } from '../../harness/page-states.js';
import { freePorts } from '../../harness/ports.js';
import { launchScript } from '../../harness/processes.js';
import { ask, socksConnect } from '../../harness/socks.js';
import { until } from '../../harness/waiting.js';
import { closedPort, dnsServer, echoServer } from '../support/destinations.js';
import { heading, press, processesIn, scriptedDesktop, WAIT } from './support/member-page.js';

jest.setTimeout(TEST_LIMIT_MS);

const network = new Network();
let browser, desktop, me, others, page, ticketAddress, echo, dns;
const requested = [];

const shows = (text, where = page) => where.getByText(text).first().waitFor();
const addressOfPage = async () => JSON.parse((await me.command('status', '--json')).stdout).page;
const connection = (user) =>
  until(
    'a connection',
    () => socksConnect(me.socks, '127.0.0.1', echo.port, user).catch(() => undefined),
    WAIT,
  );
const ownPage = async () => (await desktop.notes('chromium', / (file:\S+)\n$/))[1];

beforeAll(async () => {
  dns = await dnsServer({});
  const config = {
    client: { minAnonymity: 3 },
    relay: { exit: { denyPorts: [25], nameServers: [dns.address] } },
  };
  await network.write({ clients: 4, guards: 2, config });
  [me, ...others] = network.clients;
  mkdirSync(network.file('desktop'));
  desktop = scriptedDesktop(network.file('desktop'));
  [browser, echo] = await Promise.all([launchChromium(), echoServer(), network.start(others)]);
});

afterAll(async () => {
  await browser?.close();
  await Promise.all([echo?.close(), dns?.close()]);
  for (const pid of processesIn(me.home)) process.kill(pid, 'SIGKILL');
  await network.close();
});

test('every state has its heading, fits a phone, and loses neither focus nor typing when it is drawn again', async () => {
  const stage = await openStage(browser);
  try {
    await stage.page.setViewportSize({ width: 320, height: 600 });
    for (const [name, [title, markup]] of Object.entries(STATES)) {
      await stage.show(markup);
      expect([name, await stage.page.getByRole('status').locator('h1').innerText()]).toEqual([name, title]);
      expect([name, await stage.page.evaluate('document.documentElement.scrollWidth')]).toEqual([name, 320]);
    }
    await stage.show(STATES.welcome[1]);
    await stage.page.getByLabel('Your invitation').fill('typed');
    await stage.show(STATES['bad-invitation'][1]);
    expect(await stage.page.evaluate('document.activeElement.value')).toBe('typed');
  } finally {
    await stage.page.close();
    stage.close();
  }
});

test('"prifi open" starts the client and shows the page, by an address that works once', async () => {
  ({ page, address: ticketAddress } = await desktop.open(me.home, browser));
  page.on('request', (request) => requested.push(request.url()));
  await heading(page, 'PriFi is on');
  await page.reload();
  await shows('Hidden among at most 4 people');
  await shows(/\d [kM]B in \d+ second/);
  expect(page.url()).not.toContain('#');
  const other = await browser.newPage();
  await other.goto(ticketAddress);
  await heading(other, 'This page is out of date');
  await other.goto('about:blank');
  await other.goto(await addressOfPage());
  await heading(other, 'PriFi is on');
  await other.close();
});

test('failures show with their causes, are in no file or status, and go on starting afresh', async () => {
  const peer = await connection('persona-mail');
  const refused = await closedPort();
  for (const [host, port] of [
    ['127.0.0.1', refused],
    ['127.0.0.1', 25],
    ['misspelt.example.org', 443],
  ])
    (await ask(me.socks, host, port, 1, 'persona-mail')).peer.socket.destroy();
  for (const why of ['turned the connection down', 'rules do not allow', 'No site of that name'])
    await shows(why);
  const files = readdirSync(me.home, { recursive: true, withFileTypes: true }).filter((entry) =>
    entry.isFile(),
  );
  const kept = files.map(({ parentPath, name }) => readFileSync(join(parentPath, name), 'utf8'));
  expect(String(kept) + JSON.stringify(await me.status())).not.toContain('misspelt');

  await press(page, 'Start afresh: mail');
  await page.keyboard.press('Escape');
  await peer.write('still');
  expect(await peer.text(5)).toBe('still');
  await press(page, 'Start afresh: mail', true);
  expect(await peer.outcome()).toBe('reset');
  await page.getByText('What did not load').waitFor({ state: 'detached' });
});

test('bookmarks are kept and forgotten', async () => {
  await press(page, 'Keep bookmarks');
  await shows('They are kept');
  await press(page, 'Forget bookmarks', true);
  await shows('forgets them');
  expect(existsSync(join(me.home, 'bookmarks.json'))).toBe(false);
});

test('a private browser opens on the display that systemd knows, with a page that names nobody', async () => {
  await press(page, 'Open a private browser');
  const own = await browser.newPage();
  await own.goto(await ownPage());
  expect(desktop.noted('chromium')).toMatch(/^:77 /);
  await shows('Hidden among at most', own);
  await shows(await own.getByRole('banner').innerText());
  expect(await own.content()).not.toMatch(/client-1|testnet|mail|Other programs/);
  await own.close();
});

/** Runs in a site that has somehow learnt both addresses, and the key. Each entry is what that attempt gained. */
async function hostile(address, file) {
  const { origin, hash } = new URL(address);
  const settled = (target, good = 'load') =>
    new Promise((resolve) => {
      target.addEventListener(good, () => resolve(true));
      target.addEventListener('error', () => resolve(false));
    });
  const added = (tag, fields) =>
    document.body.appendChild(Object.assign(document.createElement(tag), fields));
  const fetched = (url, options) =>
    fetch(url, options).then(
      () => true,
      () => false,
    );
  added('iframe', { src: address });
  added('iframe', { src: file });
  const gained = {
    control: await fetched('/control'),
    read: await fetched(origin),
    reached: await fetched(origin, { mode: 'no-cors' }),
    posted: await fetched(origin, {
      mode: 'no-cors',
      method: 'POST',
      body: '{"action":"finish","value":""}',
    }),
    style: await settled(added('link', { rel: 'stylesheet', href: `${origin}/page.css` })),
    script: await settled(added('script', { src: `${origin}/member.js` })),
    socket: await settled(new WebSocket(origin.replace('http', 'ws'), hash.slice(1)), 'open'),
    file: await fetched(file, { mode: 'no-cors' }),
    state: await settled(added('script', { src: file.replace('PriFi.html', 'state.js') })),
  };
  await fetch(`/gained?${Object.keys(gained).filter((name) => gained[name])}`);
}

test('a hostile site gets nothing, in the private browser or in another', async () => {
  const script = `(${hostile})(${JSON.stringify(await addressOfPage())}, ${JSON.stringify(await ownPage())})`;
  const reports = [];
  const site = createServer(({ url }, response) => {
    if (url.startsWith('/gained')) reports.push(url);
    response
      .setHeader('content-type', 'text/html')
      .end(url === '/' ? `<body><script>${script}</script>` : '');
  });
  await once(site.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${site.address().port}/`;
  // This network's exit reaches loopback, so the site can try the page's port through the tunnel too.
  const real = launchScript('browser', PRIFI, [
    'browser',
    '--home',
    me.home,
    '--browser',
    'chromium',
    '--',
    '--headless',
    '--disable-gpu',
    url,
  ]);
  const usual = await browser.newPage();
  try {
    await usual.goto(url);
    await until('both reports', () => reports.length === 2, WAIT);
    expect(reports).toEqual(['/gained?control', '/gained?control']);
    expect(usual.frames().filter((frame) => /^(http|file)/.test(frame.url()))).toHaveLength(1);
    expect(await me.status()).not.toHaveProperty('leavingInSeconds');
  } finally {
    await Promise.all([real.stop(), usual.close()]);
    site.close().closeAllConnections();
  }
});

test('the page and the desktop say when protection is about to stop, has stopped, and is back', async () => {
  await connection();
  await others[2].stop();
  await heading(page, 'PriFi is on, with a warning');
  await desktop.notes('notify-send', /If one more person leaves/);
  await others[1].stop();
  await shows('It goes on in');
  await press(page, 'Start afresh: Other programs', true);
  await heading(page, 'You are not protected');
  await shows('Too few people are online');
  await desktop.notes('notify-send', /stopped protecting you Too few/);
  others[1].start();
  await desktop.notes('notify-send', /PriFi is back You can browse/);
});

test('a change of guards waits for the button, or for "prifi accept"', async () => {
  expect(await others[0].command('accept')).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('Nothing waits'),
  });
  const file = network.file('next.prifi-group');
  for (const words of [
    ['remove', 'guard-2'],
    ['sign', '--out', file],
  ])
    await network.machine.attempt(process.execPath, [PRIFI, 'group', ...words, '--home', network.admin.home]);
  for (const server of [network.guards[0], network.relay]) await server.command('join', file, '--yes');
  await heading(page, 'PriFi needs your consent');
  await shows('Removed: guard-2');
  expect(await me.status()).toMatchObject({ serial: 1 });
  await press(page, 'Accept the change', true);
  await me.until('take the file', ({ serial }) => serial === 2);

  for (const other of others.slice(0, 2)) await other.until('ask', ({ cause }) => cause === 'needs-consent');
  const declined = launchScript('accept', PRIFI, ['accept', '--home', others[0].home]);
  declined.write('n\n');
  expect(await declined.ended).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/Removed +guard-2/),
  });
  expect(await others[0].status()).toMatchObject({ serial: 1 });
  for (const other of others.slice(0, 2))
    expect(await other.command('accept', '--yes')).toMatchObject({ status: 0 });
  await page.getByRole('heading', { name: 'PriFi is on' }).waitFor();
});

test('finishing closes the private browser, and a client that has gone can be started again', async () => {
  await press(page, 'Finish and leave', true);
  await heading(page, 'Finishing');
  await desktop.notes('notify-send', /closed a private browser/);
  process.kill(processesIn(me.home, '\0client\0')[0], 'SIGTERM');
  await heading(page, 'PriFi is off');
  await press(page, 'Start PriFi');
  await me.answers();
  await shows('Data used');
  expect(
    new Set(requested.filter((url) => !url.startsWith('data:')).map((url) => new URL(url).origin)).size,
  ).toBe(1);
});

test('on first start, a pasted invitation joins the group and starts the client', async () => {
  const home = join(me.home, 'newcomer');
  const invited = await network.machine.attempt(process.execPath, [
    PRIFI,
    'group',
    'invite',
    'ada',
    '--home',
    network.admin.home,
  ]);
  const invitation = invited.stdout.trim();
  const { page: first } = await desktop.open(home, browser);
  await heading(first, 'Welcome to PriFi');
  await first.getByLabel('Your invitation').fill(invitation.slice(0, -20));
  await press(first, 'Join');
  await first.getByRole('alert').getByText(/cut/).waitFor();
  // Other tests may hold the usual proxy port.
  mkdirSync(home, { recursive: true });
  writeFileSync(join(home, 'config.toml'), `version = 1\nsocks = "127.0.0.1:${await freePorts()}"\n`);
  await first.getByLabel('Your invitation').fill(`Here you are:\n> ${invitation}`);
  await press(first, 'Join');
  await shows('You are ada in testnet', first);
  await first.getByRole('heading', { name: 'PriFi is on' }).waitFor();
});

test('a client brings its own page, whose process ends after it', async () => {
  const client = others[2].start('--page', 'on');
  const status = async () => JSON.parse((await client.command('status', '--json')).stdout);
  expect(await until('its page', async () => (await status()).page, WAIT)).toMatch(
    /^http:\/\/127\.0\.0\.1:\d+\/#.{32}$/,
  );
  await client.stop('SIGKILL');
  await until('the page to end', () => processesIn(client.home).length === 0, WAIT);
});
