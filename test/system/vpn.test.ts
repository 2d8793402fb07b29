/**
 * `prifi vpn` on a laptop that has its own network, /run and resolv.conf. The relay's machine also routes, so whatever
 * went around the tunnel would work, and show. The tests share that laptop, and run in order.
 *
 *     laptop, colleague ── LAN ── router with the relay ── outside: name server, example.org
 */
import { chmodSync } from 'node:fs';
import { jest } from '@jest/globals';
import { PRIFI, scratchFolder } from '../../harness/files.js';
import { Machine } from '../../harness/machine.js';
import { Network, TEST_LIMIT_MS } from '../../harness/network.js';
import { until } from '../../harness/waiting.js';
import { ruleset } from '../../src/cli/vpn/firewall.js';
import { Lab } from './support/namespaces.js';
import { serve } from './support/premises.js';
import { CHROMIUM_CALL, node, PROGRAMS } from './support/programs.js';
import { serveRecipes } from './support/recipes.js';

jest.setTimeout(TEST_LIMIT_MS);

const [ROUTER, BROADCAST, NAMES, WEB] = ['192.168.1.1', '192.168.1.255', '203.0.113.53', '203.0.113.80'];
const [ROUTER_IPV6, WEB_IPV6] = ['2001:db8:1::1', '2001:db8:2::80'];
const RELAY_NAME = 'relay.example.org';
const USER = 54_321;
const FILES = { '/etc/resolv.conf': `nameserver ${NAMES}\n`, '/etc/hosts': '127.0.0.1 localhost\n' };

const [lab, network, folder] = [new Lab(), new Network(), scratchFolder()];
let lan, web, router, laptop, colleague, root, user, client, site, asked, before;

const script = (line) => ['-c', `exec ${site.script(line, site.newFolder())}`];
const shell = () => ({ env: { PATH: process.env.PATH, HOME: folder.path, TMPDIR: folder.path } });
const sh = (line, host = laptop) => host.attempt('sh', script(line), shell());
const start = (line, host = laptop) => host.launch(line, 'sh', script(line), shell());
const works = async (line) =>
  expect(await sh(line)).toMatchObject({ stdout: expect.stringMatching(/^hello\s*$/) });
const fails = async (line) => expect((await sh(line)).status).toBeGreaterThan(0);
const BY_ADDRESS = `curl -sS -m 20 http://${WEB}:8080/`;
const BY_IPV6 = `curl -sS -m 20 http://[${WEB_IPV6}]:8080/`;

const vpn = (...words) => root.attempt(process.execPath, [PRIFI, 'vpn', ...words, '--home', client.home]);
const status = async () => JSON.parse((await vpn('status', '--json')).stdout);
const untilState = (state) => until(state, async () => (await status()).state === state, { everyMs: 300 });
const persona = async () => (await client.status()).personas.find(({ name }) => name === 'vpn');

/** Lifts a cool-down, as the user would. */
async function startAfresh() {
  await network.epochOf();
  await client.command('renew', 'vpn');
  await client.command('renew');
  await network.ready();
  await untilState('carrying');
}

const SUPERVISOR = '$(cut -d" " -f1 /run/prifi-vpn/supervisor)';
const GATEWAY = `$(grep -l "^Uid:.65534" /proc/[0-9]*/status | xargs grep -L zombie | cut -d/ -f3)`;

const settings = () =>
  laptop.run('sh', [
    '-c',
    `for family in -4 -6; do ip $family rule; ip $family route show table all; ip -br $family address; done
    nft list ruleset; grep -r . /proc/sys/net/ipv4/conf /proc/sys/net/ipv4/ip_local_reserved_ports /etc/resolv.conf /etc/hosts`,
  ]);

const setIpv4 = (name, value) => laptop.run('sh', ['-c', `echo ${value} > /proc/sys/net/ipv4/${name}`]);

/** All that crosses the LAN while `act` runs, but for PriFi's own packets and the finding of neighbours. */
async function overhear(act) {
  const { port } = network.relay;
  const link = `(tcp and host ${ROUTER} and port ${port} and portrange 24000-26999)`;
  const broadcast = `(udp and src ${ROUTER} and dst ${BROADCAST})`;
  const neighbours = '(icmp6 and ip6[40] >= 133 and ip6[40] <= 136) or (ip6[6] = 0 and ip6[48] = 143)';
  const filter = `(ip and not ${link} and not ${broadcast}) or (ip6 and not (${neighbours}))`;
  const capture = await lan.capture({ filter });
  await act();
  const packets = await capture.stop();
  return [...new Set(packets.map(({ protocol, from, to, toPort }) => `${protocol} ${from} ${to}:${toPort}`))];
}

const unheard = async (act) => expect(await overhear(act)).toEqual([]);

beforeAll(async () => {
  let outside;
  [lan, outside] = await Promise.all([lab.lan(), lab.lan()]);
  router = await lan.host(`${ROUTER}/24`, FILES);
  await outside.plug(router, '203.0.113.1/24');
  await router.ip(
    `address add ${ROUTER_IPV6}/64 dev eth0 nodad`,
    'address add 2001:db8:2::1/64 dev eth1 nodad',
  );
  await router.run('sh', [
    '-c',
    'echo 1 | tee /proc/sys/net/ipv4/ip_forward /proc/sys/net/ipv6/conf/all/forwarding',
  ]);
  web = await outside.host(`${WEB}/24`);
  const nameServer = await outside.host(`${NAMES}/24`);
  await web.ip(`address add ${WEB_IPV6}/64 dev eth0 nodad`, 'route add default via 2001:db8:2::1');
  for (const host of [web, nameServer]) await host.ip('route add default via 203.0.113.1');
  asked = await serve(nameServer, folder.path, { names: { 'example.org': WEB, [RELAY_NAME]: ROUTER } });
  site = await serveRecipes(web, folder.path);

  colleague = await lan.host('192.168.1.12/24');
  laptop = await lan.host('192.168.1.11/24', FILES);
  await laptop.ip('address add 2001:db8:1::11/64 dev eth0 nodad');
  await laptop.ip(`route add default via ${ROUTER}`, `route add default via ${ROUTER_IPV6}`);
  await laptop.run('sh', ['-c', 'echo 1 > /proc/sys/net/ipv4/conf/all/rp_filter']);
  await setIpv4('ip_local_reserved_ports', '8000,24100');
  await laptop.nft('table inet own { chain output { type filter hook output priority -10; accept; }; }');
  root = await lab.fenced(laptop);
  const asUser = ['setpriv', `--reuid=${USER}`, `--regid=${USER}`, '--clear-groups', '--pdeathsig=KILL'];
  user = new Machine(() => [...laptop.entry(), ...asUser]);

  await network.write({
    clients: 2,
    hosts: { relay: router, clients: [user, colleague] },
    config: { relay: { exit: { allow: ['203.0.113.0/24', '2001:db8:2::/64'] } } },
  });
  [client] = network.clients;
  chmodSync(network.file('.'), 0o755);
  await laptop.run('chown', ['-R', `${USER}:${USER}`, client.home]);
  network.startServers();
  client.start('--relay', `${RELAY_NAME}:${network.relay.port}`);
  network.clients[1].start();
  await network.ready();
  before = await settings();
});

afterAll(async () => {
  await Promise.all([site?.close(), user?.close(), network.close()]);
  await lab.close();
  folder.remove();
});

test('without it, the LAN shows the lookup and the destinations', async () => {
  expect(await overhear(() => Promise.all([PROGRAMS.curl, BY_IPV6].map(works)))).toEqual(
    expect.arrayContaining([
      `udp 192.168.1.11 ${NAMES}:53`,
      `tcp 192.168.1.11 ${WEB}:443`,
      expect.stringMatching(/^ipv6/),
    ]),
  );
  expect(await status()).toMatchObject({ state: 'down' });
});

test('an ordinary user is told to use sudo, and a start that fails changes nothing', async () => {
  expect(await client.command('vpn', 'up')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('sudo'),
  });
  const withoutTun = `mount -n -t tmpfs none /dev/net; exec "$@"`;
  const up = [process.execPath, PRIFI, 'vpn', 'up', '--home', client.home];
  expect(await root.attempt('unshare', ['--mount', 'sh', '-ec', withoutTun, 'sh', ...up])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/still goes directly[^]*TUN/),
  });
  const readOnly = 'mount -n --bind -o ro /proc/sys /proc/sys; exec "$@"';
  expect(await root.attempt('unshare', ['--mount', 'sh', '-ec', readOnly, 'sh', ...up])).toMatchObject({
    status: 1,
  });
  expect(await status()).toMatchObject({ reason: 'The VPN is down.' });
  expect(await settings()).toBe(before);
});

test('at a terminal it asks, and an answer other than yes changes nothing', async () => {
  const up = `${process.execPath} ${PRIFI} vpn up --home ${client.home}`;
  const terminal = root.launch('a terminal', 'script', ['-qec', up, '/dev/null']);
  await terminal.says(/Go on/);
  terminal.write('\n');
  expect(await terminal.ended).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('Nothing was changed'),
  });
  expect(await settings()).toBe(before);
});

test('the kernel takes the rules for a relay with several addresses, or with none known', async () => {
  const relays = [[ROUTER, ROUTER_IPV6], [WEB], []].map((addresses, at) => ({
    addresses,
    port: 65_535 - at,
  }));
  const host = await lab.host();
  await host.nft(ruleset({ uid: USER, relays }));
  expect(await host.run('nft', ['list ruleset'])).toContain(`ip6 daddr ${ROUTER_IPV6} tcp sport`);
});

test("up warns, cuts a connection from before, and leaves the client's link alone", async () => {
  const download = start('exec curl -sSN -m 100 https://example.org/endless');
  await download.says(/more/);
  const { epoch } = await client.status();
  expect(await vpn('up')).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(/logged in.*name this persona[^]*keeps a persona of its own/),
    stdout: expect.stringContaining('goes through PriFi'),
  });
  expect(await download.exited).toBe(56);
  // The server cannot be told, and would go on sending.
  await web.run('ss', ['--kill', '--tcp', `dst ${laptop.address}`]);
  expect(await client.status()).toMatchObject({ state: 'ready', epoch });
});

test('programs work by name and by address under one persona, and the LAN shows only PriFi', async () => {
  await unheard(async () => {
    for (const line of [...Object.values(PROGRAMS), BY_ADDRESS, BY_IPV6]) await works(line);
  });
  expect(await status()).toMatchObject({ state: 'carrying', persona: 'vpn', anonymitySet: 2 });
  expect(await client.status()).toMatchObject({ downstream: 'udp' });
});

test('Chromium makes a WebRTC call over UDP', async () => {
  await unheard(async () => {
    const fence = await lab.fenced(laptop);
    const browser = start(CHROMIUM_CALL, fence);
    await until('the call', () => (browser.assertAlive(), site.calls().length > 0));
    await fence.end();
  });
  expect(site.calls()).toEqual(['udp']);
});

test('a resolver that is asked by its address or through a Unix socket hears nothing', async () => {
  const ask = (server) => `
    const resolver = new (await import('node:dns/promises')).Resolver();
    resolver.setServers(['${server}']);
    const ask = () => resolver.resolve4('secret.example.org').then(String);`;
  const daemon = start(
    `exec ${node(`${ask(NAMES)}
    (await import('node:net'))
      .createServer(async (socket) => socket.end(await ask()))
      .listen('/run/resolver', () => console.log('listening'));`)}`,
  );
  await daemon.says(/listening/);
  await unheard(async () => {
    const lines = [NAMES, ROUTER, '127.0.0.53', ROUTER_IPV6].map((each) =>
      node(`${ask(each)} console.log(await ask())`),
    );
    for (const line of [...lines, 'nc -dU /run/resolver'])
      expect(await sh(line)).toMatchObject({ stdout: expect.stringMatching(/^198\.1[89]\./) });
  });
  await daemon.stop();
  expect(asked()).not.toContainEqual({ name: 'secret.example.org' });
});

test("nothing reaches the LAN: not a neighbour, not the relay's port, and not by naming the interface", async () => {
  const relay = `${ROUTER} ${network.relay.port}`;
  await unheard(async () => {
    await fails(`nc -zw 2 ${colleague.address} 80`);
    await fails(`nc -zw 2 -p 24001 ${relay}`);
    for (const from of [[], ['-p', 61_001]])
      expect((await user.attempt('nc', ['-zw', 2, ...from, ...relay.split(' ')])).status).toBe(1);
    await fails(`${BY_ADDRESS} -m 2 --interface if!eth0`);
    await sh(`echo name | nc -uw 0 224.0.0.251 5353`);
  });
});

test("a range of ports that is widened later gives no program one of the link's", async () => {
  await setIpv4('ip_local_port_range', '24000 27009');
  const { status } = await user.attempt('nc', ['-zw', 2, ROUTER, network.relay.port]);
  await setIpv4('ip_local_port_range', '32768 60999');
  expect(status).toBe(1);
});

test("a neighbour's packets get no answer, and are not forwarded", async () => {
  const listener = start('exec nc -lk 8000');
  await until('the listener', () => laptop.run('ss', ['-Hlnt', 'sport = 8000']));
  const heard = await overhear(() => colleague.attempt('nc', ['-zw', 1, laptop.address, 8000]));
  await listener.stop();
  expect(heard).toEqual([`tcp ${colleague.address} ${laptop.address}:8000`]);
});

test('a DHCP lease can be renewed', async () => {
  const socket = `const socket = (await import('node:dgram')).createSocket('udp4');`;
  const server = start(
    `exec ${node(`${socket}
    socket.on('message', (_, from) => socket.send('hello', from.port, from.address));
    socket.bind(67, () => console.log('listening'));`)}`,
    router,
  );
  await server.says(/listening/);
  await works(
    node(`${socket}
    socket.on('message', (bytes) => (console.log(String(bytes)), process.exit()));
    socket.bind(68, () => socket.send('request', 67, '${ROUTER}'));
    setTimeout(process.exit, 20_000, 1);`),
  );
  await server.stop();
});

test('a gateway that is killed comes back, and with its supervisor dead too, traffic is blocked', async () => {
  await unheard(async () => {
    await root.run('sh', ['-c', `kill -9 ${GATEWAY}`]);
    await untilState('carrying');
    await works(PROGRAMS.curl);
    await root.run('bash', ['-c', `kill -9 -- -${SUPERVISOR}`]);
    expect(await status()).toMatchObject({ state: 'blocking', reason: 'The gateway has stopped.' });
    await setIpv4('ip_local_reserved_ports', '8000,24100');
    expect((await status()).warnings).toEqual([expect.stringContaining('reserved ports')]);
    await Promise.all(
      [PROGRAMS.curl, BY_ADDRESS, BY_IPV6].map((line) =>
        fails(`RES_OPTIONS='timeout:1 attempts:1' ${line} -m 1`),
      ),
    );
    // The routes then lead straight out, and only the firewall is left.
    await laptop.ip('link delete prifi0');
    await Promise.all(
      [PROGRAMS.curl, BY_ADDRESS, BY_IPV6].map((line) =>
        fails(`RES_OPTIONS='timeout:1 attempts:1' ${line} -m 1`),
      ),
    );
    expect(await vpn('up')).toMatchObject({ status: 0 });
    await works(PROGRAMS.curl);
  });
});

test('a firewall and a reservation of ports that another program removes are put back', async () => {
  await laptop.run('nft', ['delete table inet prifi']);
  await setIpv4('ip_local_reserved_ports', '9000,24100');
  before = before.replace('8000,24100', '9000,24100');
  await untilState('carrying');
  await until('the reservation', async () => (await settings()).includes('9000,24000-26999'), {
    everyMs: 300,
  });
});

test('a client that is killed in mid-transfer leaves no way out, and finds its relay by name again', async () => {
  await unheard(async () => {
    const download = start('exec curl -sSN -m 100 https://example.org/endless');
    await download.says(/more/);
    await client.stop('SIGKILL');
    expect([18, 56]).toContain(await download.exited);
    await Promise.all([PROGRAMS.curl, BY_ADDRESS].map(fails));
    expect(await status()).toMatchObject({ state: 'blocking', reason: 'The client is not running.' });
    await client.start('--relay', `${RELAY_NAME}:${network.relay.port}`).answers();
    await startAfresh();
    await works(PROGRAMS.curl);
  });
});

test('R20: its persona cools down below the floor, and neither up nor a restart of the client lifts that', async () => {
  const download = start('exec curl -sSN -m 100 https://example.org/endless');
  await download.says(/more/);
  await network.clients[1].stop();
  expect(await download.exited).toBe(56);
  await client.stop();
  network.clients[1].start();
  await client.start('--relay', `${RELAY_NAME}:${network.relay.port}`).answers();
  await network.ready();
  await vpn('up');
  expect(await status()).toMatchObject({ state: 'blocking', nextStep: expect.stringContaining('renew vpn') });
  await fails(PROGRAMS.curl);
  expect(await persona()).toMatchObject({ state: 'holding' });
  await startAfresh();
  await works(PROGRAMS.curl);
});

test('after a sleep, it works from a new address', async () => {
  await unheard(async () => {
    await laptop.ip('link set eth0 down', 'address flush dev eth0');
    await laptop.ip(
      'address add 192.168.1.21/24 broadcast + dev eth0',
      'link set eth0 up',
      `route add default via ${ROUTER}`,
    );
    await until('a new link', async () => {
      await sh(`${BY_ADDRESS} -m 1`);
      return router.run('ss', ['-Hnt', 'dst 192.168.1.21']);
    });
    await startAfresh();
    await works(PROGRAMS.curl);
  });
  await laptop.ip('address add 2001:db8:1::11/64 dev eth0 nodad', `route add default via ${ROUTER_IPV6}`);
});

const DIRECT = `tcp 192.168.1.21 ${WEB}:443`;

test('a pause lets traffic go directly, and then the tunnel is back', async () => {
  expect(await vpn('pause', '--seconds', 600)).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('goes directly'),
  });
  expect(await status()).toMatchObject({ state: 'paused' });
  expect(await overhear(() => works(PROGRAMS.curl))).toContain(DIRECT);
  await vpn('pause', '--seconds', 1);
  await untilState('carrying');
  await unheard(() => works(PROGRAMS.curl));
});

test('the kernel ends a pause even if no process of ours is left', async () => {
  await vpn('pause', '--seconds', 3);
  await root.run('bash', ['-c', `kill -9 -- -${SUPERVISOR}`]);
  await until('the end of the pause', async () => (await sh(`${BY_ADDRESS} -m 2`)).status !== 0, {
    everyMs: 300,
  });
  await unheard(() => Promise.all([BY_ADDRESS, BY_IPV6].map((line) => fails(`${line} -m 1`))));
});

test('down restores the routes and the firewall, and leaves no process', async () => {
  await vpn('up');
  expect(await vpn('down')).toMatchObject({ status: 0, stdout: expect.stringContaining('NOT anonymous') });
  const sorted = (text) => text.split('\n').sort();
  expect(sorted(await settings())).toEqual(sorted(before.replaceAll('192.168.1.11', '192.168.1.21')));
  expect(await root.run('sh', ['-c', 'cat /proc/[0-9]*/cmdline'])).not.toContain('-process.js');
  expect(await overhear(() => works(PROGRAMS.curl))).toContain(DIRECT);
  expect(await vpn('down')).toMatchObject({ status: 0 });
});
