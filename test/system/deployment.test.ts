// Follows docs/deploying.md with the packed tarball. The tests share one deployment, and run in order.
import { appendFileSync, copyFileSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { jest } from '@jest/globals';
import { scratchFolder, ROOT } from '../../harness/files.js';
import { Machine } from '../../harness/machine.js';
import { statusOf } from '../../harness/node.js';
import { until } from '../../harness/waiting.js';
import { readGroupFile } from '../../src/config/home/group-store.js';
import { Lab } from './support/namespaces.js';
import { pack, userEnvironment } from './support/package.js';
import { ADDRESS, buildPremises, CLOSED_FIREWALL, NAMES, serve } from './support/premises.js';
import { LOOSE_RECIPES, RECIPES, serveRecipes } from './support/recipes.js';

jest.setTimeout(600_000);
const eventually = (what, check) => until(what, check, { withinMs: 300_000, everyMs: 200 });

const SECRET = 'the-words-of-the-page';
/** Tries each way around a proxy, and reports once all have ended, with any address that WebRTC gave it. */
const PAGE = `<!doctype html><link rel="icon" href="data:,"><p>${SECRET}</p><script type="module">
  const image = (src) => new Promise((done) => Object.assign(new Image(), { onload: done, onerror: done, src }));
  async function call() {
    const peer = new RTCPeerConnection({ iceServers: [{ urls: 'stun:${ADDRESS.web}:3478' }] });
    peer.createDataChannel('');
    const gathered = new Promise((done) => (peer.onicecandidate = done));
    await peer.setLocalDescription();
    return (await gathered).candidate?.candidate;
  }
  const [own] = await Promise.allSettled([call(), image('http://${ADDRESS.linkLocal}/'), image('http://127.0.0.1/')]);
  await fetch('/read/' + document.querySelector('p').textContent + (own.value ?? ''));
  if (location.search === '?then-fail') location = '/broken';
</script>`;

/** The blocks of commands under one heading, each with the place that its first line names. */
function blocksUnder(heading) {
  const sections = readFileSync(join(ROOT, 'docs/deploying.md'), 'utf8').split(/^## /m);
  const section = sections.find((text) => text.startsWith(heading));
  return [...section.matchAll(/```sh\n# (.*)\n([^`]*)\n```/g)].map(([, place, text]) => ({
    place,
    lines: text.split('\n'),
  }));
}

const [lab, here, folder] = [new Lab(), new Machine(), scratchFolder()];
const setUp = blocksUnder('Set up');
const [doctor, browser] = setUp.at(-1).lines;
/** With no TUN device a browser is held by its settings alone, as on other systems. exec.test.ts has the other case. */
const NO_TUN = `unshare --mount sh -c 'mount -t tmpfs none /dev/net && exec "$@"' sh`;
const nodes = new Map();
let site, asked, requests, strays, recipes;

const MEMBERS = 12;
/** By host: each command that was typed there, with what it printed. */
const typed = new Map();
const typedAt = (host) => typed.get(host) ?? [];

function hostsAt(place) {
  if (/administrator/.test(place)) return [site.admin];
  if (/spare/.test(place)) return [site.spare];
  if (/the relay/.test(place)) return [site.relay];
  if (/each guard/.test(place)) return site.guards;
  if (/each laptop/.test(place)) return site.laptops.slice(0, MEMBERS);
  if (/new laptop/.test(place)) return site.laptops.slice(MEMBERS);
  throw new Error(`the page names a place that this test lacks: ${place}`);
}

/** Puts in this host's name, and the lines that people send each other. */
function filledIn(line, host) {
  const printed = (kind, ...hosts) =>
    hosts
      .flatMap(typedAt)
      .flatMap(({ output }) => output.match(new RegExp(`prifi1-(${kind})-\\w+`, 'g')) ?? []);
  return line
    .replaceAll('guard-1', host.name)
    .replace('GROUP-CODE', () => printed('group', site.admin)[0])
    .replace('SERVER-CARDS', () => printed('relay|guard', site.relay, ...site.guards).join(' '))
    .replace('SPARE-CARD', () => printed('spare', site.spare)[0])
    .replace('INVITATION', () => printed('invite', site.admin)[site.laptops.indexOf(host)]);
}

async function follow(blocks, only = () => true) {
  for (const { place, lines } of blocks) {
    const type = async (host) => {
      for (const line of lines) {
        // The one step that is not on the page: the exit refuses the range that stands for the Internet here.
        if (line === 'prifi relay')
          appendFileSync(join(host.home, 'config.toml'), 'allow = ["203.0.113.0/24"]\n');
        const runs = /^prifi (relay|guard|client)$/.test(line);
        if (runs) nodes.set(host, host.start(line));
        const output = runs ? '' : await host.sh(filledIn(line, host), 'y\n');
        typed.set(host, [...typedAt(host), { line, output }]);
        if (runs && line !== 'prifi client') await allReach([host], { cause: 'no-group-file' });
      }
    };
    await Promise.all(hostsAt(place).filter(only).map(type));
  }
}

const allReach = (hosts, wanted) =>
  eventually(JSON.stringify(wanted), async () => {
    for (const node of nodes.values()) node.assertAlive();
    const statuses = await Promise.all(hosts.map(({ home }) => statusOf(home)));
    return statuses.every((status) =>
      Object.entries(wanted).every(([key, value]) => status?.[key] === value),
    );
  });

/** What someone on the LAN learns while `act` runs. */
async function overhear(act) {
  const capture = await site.lan.capture({ keep: 2000 });
  await act();
  const packets = await capture.stop();
  const isPriFi = ({ protocol, from, to, fromPort, toPort }) =>
    protocol === 'tcp'
      ? (to === ADDRESS.relay && toPort === 7610) || (from === ADDRESS.relay && fromPort === 7610)
      : from === ADDRESS.relay && to === ADDRESS.broadcast && toPort === 7610;
  const others = packets.filter((packet) => !isPriFi(packet));
  const bytes = Buffer.concat(packets.flatMap(({ payload }) => payload ?? []));
  return {
    broadcasts: packets.some(({ to }) => to === ADDRESS.broadcast),
    others: [...new Set(others.map(({ protocol, to, toPort }) => `${protocol} ${to}:${toPort}`))],
    words: ['example', ADDRESS.web, ADDRESS.linkLocal, SECRET].filter((word) => bytes.includes(word)),
  };
}

/** A starved machine can make a member late, and the laptop then rightly holds. Its user would start afresh. */
async function makeReady(laptop) {
  if ((await statusOf(laptop.home)).state === 'holding') await laptop.sh('prifi renew');
  await allReach([laptop], { state: 'ready' });
}

async function browse(laptop, choice, loaded, query = '') {
  for (let tries = 0; tries < 3 && !(await loaded()); tries++) {
    await makeReady(laptop);
    const running = laptop.start(
      `${NO_TUN} ${browser} ${choice} -- --headless http://www.example.org/${query}`,
    );
    try {
      await eventually('the page to report', async () => {
        running.assertAlive();
        return (await loaded()) ?? (await statusOf(laptop.home)).state !== 'ready';
      });
    } catch (error) {
      throw new Error(`${error.message}\n${nodes.get(site.relay).log()}${JSON.stringify(requests())}`);
    } finally {
      running.signal('SIGINT');
      await running.exited;
    }
    expect(await running.exited).toBe(0);
  }
}

beforeAll(async () => {
  await pack(here, folder.path);
  const env = userEnvironment({ npm_config_prefix: join(folder.path, 'installed') });
  await here.run('bash', ['-ec', setUp[0].lines.join('\n')], { cwd: folder.path, env });
  site = await buildPremises(lab, folder.path, { laptops: MEMBERS + 1 });
  asked = await serve(site.nameServer, folder.path, { names: NAMES });
  requests = await serve(site.webServer, folder.path, { page: PAGE });
  recipes = await serveRecipes(site.webServer, folder.path);
  strays = await Promise.all([site.neighbour, site.laptops[0]].map((host) => serve(host, folder.path)));
});

afterAll(async () => {
  await recipes?.close();
  await Promise.all([lab.close(), here.close()]);
  folder.remove();
});

const firewalls = blocksUnder('Ports and firewalls');
const isLaptop = (host) => site.laptops.includes(host);

test("the page's few commands bring twelve members in, through closed firewalls and NAT", async () => {
  const [servers, members] = [[site.relay, ...site.guards], site.laptops.slice(0, MEMBERS)];
  await follow(firewalls, (host) => !isLaptop(host));
  await follow(setUp.slice(1, -1));
  await allReach([...servers, ...members], { state: 'ready', members: MEMBERS, serial: 2 });
  expect(typedAt(site.admin).at(-1).output).toContain(`2 guards, ${MEMBERS} clients.`);

  const most = (hosts) => Math.max(...hosts.map((host) => typedAt(host).length));
  expect(most([site.admin])).toBeLessThanOrEqual(8);
  expect(most(servers)).toBeLessThanOrEqual(3);
  expect(most(members)).toBeLessThanOrEqual(2);
  // A member types no file's name and no fingerprint, and is asked to compare none.
  for (const { line, output } of members.flatMap(typedAt)) {
    expect(line).toMatch(/^prifi \w+( 'INVITATION')?$/);
    expect(output).not.toMatch(/compare/i);
  }
  expect(readdirSync(folder.path).filter((name) => /card|prifi-group/.test(name))).toEqual([]);
});

test('three of them stay and let broadcasts in, and the doctor finds all well', async () => {
  const stays = (host) => site.laptops.indexOf(host) < 3;
  const leaving = [...nodes].filter(([host]) => !stays(host));
  for (const [host] of leaving) nodes.delete(host);
  await Promise.all(leaving.map(([, node]) => node.stop()));
  await follow(firewalls, (host) => isLaptop(host) && stays(host));
  await allReach(site.laptops.slice(0, 3), { state: 'ready', members: 3 });
  const reports = await Promise.all(
    [site.laptops[0], site.relay, site.guards[0]].map((host) => host.sh(doctor)),
  );
  expect(reports).toEqual([
    expect.stringContaining('Broadcasts arrive'),
    expect.stringContaining(`addressed to ${ADDRESS.broadcast}`),
    expect.stringContaining('guard-1.example.org:7610 leads to this guard'),
  ]);
});

test('without the proxy, the LAN shows the query, the destinations and the page', async () => {
  const urls = `http://www.example.org/ http://${ADDRESS.linkLocal}/control http://127.0.0.1/control`;
  expect(await overhear(() => site.laptops[0].sh(`curl -sS ${urls}`))).toMatchObject({
    others: expect.arrayContaining([
      `udp ${ADDRESS.names}:53`,
      `tcp ${ADDRESS.web}:80`,
      `tcp ${ADDRESS.linkLocal}:80`,
    ]),
    words: expect.arrayContaining(['example', SECRET]),
  });
  for (const seen of strays) expect(seen()).toMatchObject([{ url: '/control' }]);
});

test.each([
  ['Chrome', ''],
  ['Firefox', '--browser firefox'],
])('%s loads a page by name and nothing else, and the LAN shows only PriFi', async (agent, choice) => {
  const [laptop] = site.laptops;
  const before = { asked: asked().length, strays: strays.map((seen) => seen()) };
  const report = () => requests().find((each) => each.url.startsWith('/read/') && each.agent.includes(agent));
  const heard = await overhear(() => browse(laptop, choice, report));
  expect(report()).toMatchObject({ url: `/read/${SECRET}`, host: 'www.example.org', from: ADDRESS.nat });
  expect(heard).toEqual({ broadcasts: true, others: [], words: [] });
  expect(strays.map((seen) => seen())).toEqual(before.strays);
  const names = asked()
    .slice(before.asked)
    .map(({ name }) => name);
  expect([...new Set(names)].filter((name) => !(name in NAMES))).toEqual([]);
  expect(readdirSync(laptop.temp).filter((name) => name.startsWith('prifi'))).toEqual([]);
});

const NOTHING_HEARD = { others: [], words: [] };

/** Gives a function that finds the page's first report from now on, by that browser. */
function nextReport(agent) {
  const { length } = requests();
  return () =>
    requests()
      .slice(length)
      .find((each) => each.url.startsWith('/read/') && each.agent.includes(agent));
}

test("browsers that lose their profile's files stay behind the proxy, and a page that failed stays failed", async () => {
  const forgetful = (name) => {
    const path = join(folder.path, `forgetful-${name}`);
    writeFileSync(path, `#!/bin/sh\nrm -r "\${TMPDIR:?}"/prifi-browser-*/* && exec ${name} "$@"\n`, {
      mode: 0o755,
    });
    return `--browser ${path}`;
  };
  const [chrome, firefox] = [nextReport('Chrome'), nextReport('Firefox')];
  const failures = () => requests().filter(({ url }) => url === '/broken');
  // Chromium's first reload would come after one second.
  let waited;
  const failed = () => (failures().length > 0 ? (waited ??= sleep(2500, true)) : undefined);
  const heard = await overhear(() =>
    Promise.all([
      browse(site.laptops[0], forgetful('chromium'), failed, '?then-fail'),
      browse(site.laptops[1], forgetful('firefox'), firefox),
    ]),
  );
  expect({ ...heard, reports: [chrome().url, firefox().url], failures: failures().length }).toMatchObject({
    ...NOTHING_HEARD,
    reports: [`/read/${SECRET}`, `/read/${SECRET}`],
    failures: 1,
  });
});

const isBrowser = (recipe) => /chromium|firefox/.test(recipe);

test('the manual has a recipe for each program, and none where it cannot be run', () => {
  for (const program of ['curl ', 'wget ', 'git ', 'npm ', 'ssh ', 'rsync ', 'chromium ', 'firefox '])
    expect(RECIPES).toContainEqual(expect.stringContaining(program));
  expect(LOOSE_RECIPES).toEqual([]);
});

test.each([...new Set(RECIPES.filter((recipe) => !isBrowser(recipe)))])(
  'nothing goes directly at the first use or the second, even with NO_PROXY: %s',
  async (recipe) => {
    const [laptop] = site.laptops;
    const cwd = recipes.newFolder();
    await makeReady(laptop);
    const heard = await overhear(async () => {
      await laptop.sh(recipes.script(recipe, cwd));
      const again = existsSync(join(cwd, 'project')) ? 'git -C project pull' : recipe;
      await laptop.sh(recipes.script(again, cwd));
      if (recipe.includes('ssh ')) return;
      // It may fail now, but must not go around. npm would have nothing left to fetch.
      await laptop.sh(`rm -rf ${cwd}/node_modules ~/.npm`);
      await laptop.tryShell(
        recipes.script(`export NO_PROXY=example.org no_proxy=example.org; ${again}`, cwd),
      );
    });
    expect(heard).toMatchObject(NOTHING_HEARD);
  },
);

test('browsers that are set up as the manual says send nothing directly, at the first use or the second', async () => {
  async function useTwice(recipe, index) {
    const laptop = site.laptops[index];
    for (const use of ['first', 'second']) {
      await makeReady(laptop);
      const report = nextReport(recipe.includes('firefox') ? 'Firefox' : 'Chrome');
      const script = recipes.script(`${recipe} --headless http://www.example.org/`, recipes.newFolder());
      // With process ids of its own, the whole pipeline ends when its first process does.
      const running = laptop.start(`unshare --pid --mount-proc --kill-child ${script}`);
      const { url } = await eventually(`the ${use} use`, () => (running.assertAlive(), report())).finally(
        () => running.stop('SIGKILL'),
      );
      expect(url).toBe(`/read/${SECRET}`);
    }
  }
  const heard = await overhear(() => Promise.all(RECIPES.filter(isBrowser).map(useTwice)));
  expect(heard).toMatchObject(NOTHING_HEARD);
});

test('a member is added and one is removed, with no restart', async () => {
  const [first, removed, stays] = site.laptops;
  const added = site.laptops[MEMBERS];
  const blocks = blocksUnder('Change the roster');
  const removal = blocks.findIndex(({ lines }) => lines[0].includes('group remove'));
  await follow(blocks.slice(0, removal));
  await allReach([first, removed, stays, added], { state: 'ready', members: 4, serial: 3 });
  await follow(blocks.slice(removal));
  await allReach([stays, added, site.relay, ...site.guards], { state: 'ready', members: 3, serial: 4 });
  const fetch = 'curl -sS --proxy socks5h://127.0.0.1:1080 http://www.example.org/';
  expect(await added.sh(fetch)).toContain(SECRET);
  expect(await removed.tryShell(fetch)).toMatchObject({ status: 97, stdout: '' });
  expect((await removed.tryShell(doctor)).stdout).toMatch(/PROBLEM +Not on the relay's roster/);
});

test('a spare key takes over, and the members go on', async () => {
  const blocks = blocksUnder('A spare key');
  await follow(blocks.slice(0, -1));
  await allReach(site.guards, { serial: 5 });
  const held = join(site.guards[0].home, 'group.prifi-group');
  await eventually('the guard to save the file', () => readGroupFile(held).spare);
  copyFileSync(held, join(folder.path, 'group.prifi-group'));
  await follow(blocks.slice(-1));
  await allReach([site.laptops[2], site.relay, ...site.guards], {
    state: 'ready',
    members: 3,
    serial: 1_000_001,
  });
});

test("the doctor names a firewall that blocks a laptop's broadcasts", async () => {
  const laptop = site.laptops[2];
  await laptop.nft(CLOSED_FIREWALL);
  await eventually(
    'the fall back to the link',
    async () => (await statusOf(laptop.home)).downstream === 'tcp',
  );
  expect(await laptop.tryShell(doctor)).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/PROBLEM +Broadcast blocked.*\n +To mend it: Let UDP port 7610 in/),
  });
});
