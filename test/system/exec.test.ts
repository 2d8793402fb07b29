// `prifi exec` for an ordinary user. The relay's host is also the router and the Internet, so a leak would work, and show.
import { createHash, randomBytes } from 'node:crypto';
import { chmodSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, jest, test } from '@jest/globals';
import { ROOT } from '../../harness/files.js';
import { Network, TEST_LIMIT_MS } from '../../harness/network.js';
import { startSshd } from '../../harness/sshd.js';
import { until } from '../../harness/waiting.js';
import { canRefuseOutsideSockets } from '../../src/cli/exec/privileges.js';
import { NOBODY, openAccount } from './support/account.js';
import { Lab } from './support/namespaces.js';

jest.setTimeout(TEST_LIMIT_MS);

const [ROUTER, WEB, WEB6, CLOSED, UNROUTED] = [
  '10.78.0.1',
  '203.0.113.80',
  '2001:db8::80',
  '10.78.0.3',
  '203.0.113.9',
];
const NAMES = {
  'www.example.org': WEB,
  'call.example.org': WEB,
  'six.example.org': WEB6,
  'ssh.example.org': '127.0.0.1',
};
const FILE = randomBytes(1 << 20);
const sumOf = (bytes) => createHash('sha256').update(bytes).digest('hex');

const [lab, network] = [new Lab(), new Network()];
let lan, router, user, client, site, sshd;

const prifi = (command, ...words) => [client.program, command, '--home', client.home, ...words];
const start = (...words) => user.launch('exec', process.execPath, prifi('exec', '--', ...words));
const attempt = (...words) => user.attempt(process.execPath, prifi('exec', '--', ...words));
const sh = (line, input) => user.run(process.execPath, prifi('exec', '--', 'sh', '-ec', line), { input });
const PROBE = () => join(user.tree, 'test/system/support/exec-probe.js');
const probe = async (...words) =>
  JSON.parse(await user.run(process.execPath, prifi('exec', '--', process.execPath, PROBE(), ...words)));
const seen = () => site.output().split('\n').slice(0, -1).map(JSON.parse);
const sees = (wanted, running) =>
  until(
    `the site to see ${JSON.stringify(wanted)}`,
    () => (
      running?.assertAlive(),
      seen().some((each) => Object.keys(wanted).every((key) => each[key] === wanted[key]))
    ),
    { withinMs: 120_000 },
  );

/** What crosses the LAN while `act` runs, but for PriFi's own links and broadcasts. */
async function strays(act) {
  const capture = await lan.capture();
  await act();
  const { round } = await network.relay.status();
  await network.relay.until('go on', (status) => status.round !== round || status.state !== 'ready');
  const packets = await capture.stop();
  const { port } = network.relay;
  const isPriFi = ({ protocol, from, to, fromPort, toPort, toEveryone }) =>
    protocol === 'tcp'
      ? (to === ROUTER && toPort === port) || (from === ROUTER && fromPort === port)
      : from === ROUTER && toEveryone;
  expect(packets.some(isPriFi)).toBe(true);
  return [...new Set(packets.filter((each) => !isPriFi(each)).map(({ to, toPort }) => `${to}:${toPort}`))];
}

const unseen = async (act) => expect(await strays(act)).toEqual([]);

beforeAll(async () => {
  lan = await lab.lan();
  router = await lan.host(`${ROUTER}/24`);
  const [laptop, other] = [await lan.host('10.78.0.2/24'), await lan.host(`${CLOSED}/24`)];
  await router.ip(`address add ${WEB}/32 dev lo`, `address add ${WEB6}/128 dev lo`);
  await laptop.ip(`route add default via ${ROUTER}`);
  chmodSync(network.file(''), 0o755);
  user = await openAccount(laptop, network.file(''), ROUTER);
  writeFileSync(join(user.home, 'original'), FILE);
  const settings = JSON.stringify({ names: NAMES, file: join(user.home, 'original') });
  site = router.launch('site', process.execPath, [join(ROOT, 'test/system/support/exec-site.js'), settings]);
  await site.line(/listening/);
  sshd = await startSshd(router);
  const exit = { allow: ['203.0.113.0/24', `${WEB6}/128`, '127.0.0.1'], nameServers: ['127.0.0.1'] };
  await network.write({
    clients: 2,
    hosts: { relay: router, clients: [user, other] },
    config: { relay: { exit } },
    program: ({ name }) => (name === 'client-1' ? join(user.tree, 'bin/prifi.js') : undefined),
  });
  [client] = network.clients;
  await network.machine.run('chown', ['-R', `${NOBODY}:${NOBODY}`, client.home]);
  await network.start();
});

afterAll(async () => {
  await Promise.all([user?.close(), sshd?.close()]);
  await lab.close();
  await network.close();
});

test('without it, the LAN shows the lookup and the connection', async () => {
  expect(await strays(() => user.run('curl', ['-sS', 'www.example.org']))).toEqual(
    expect.arrayContaining([`${ROUTER}:53`, `${WEB}:80`]),
  );
});

test("curl, wget and Node's fetch work by name, on IPv4 and IPv6, whatever proxy is set", () =>
  unseen(async () => {
    const fetching = `fetch('http://www.example.org/file').then((r) => r.arrayBuffer()).then((b) => fs.writeSync(3, Buffer.from(b)))`;
    const script = `curl -sS -4 -o 1 www.example.org/file; curl -sS -6 -o 2 www.example.org/file
      wget -q -O 3 six.example.org/file; ${process.execPath} -e "${fetching}" 3>4
      for n in 1 2 3 4; do cmp original $n; done
      curl -sS -4 six.example.org ${WEB} && curl -sSg 'http://[${WEB6}]/'`;
    const words = [
      'http_proxy=http://127.0.0.1:1',
      process.execPath,
      ...prifi('exec', '--', 'sh', '-ec', script),
    ];
    expect(await user.run('env', words)).toBe(`at ${WEB6}at ${WEB}at ${WEB6}`);
  }));

test('ssh and git work by name', async () => {
  const words = sshd.sshArguments();
  const [key, login] = [words[words.indexOf('-i') + 1], words.at(-1).replace('127.0.0.1', 'ssh.example.org')];
  await network.machine.run('install', ['-o', NOBODY, '-m', '600', key, join(key, '../known'), user.home]);
  const ssh = `ssh -p ${sshd.port} -i user -o UserKnownHostsFile=known -o HostKeyAlias=prifi-test -o BatchMode=yes`;
  const project = network.file('project');
  await network.machine.run('sh', [
    '-ec',
    `git init -q ${project}; cd ${project}; cp ${user.home}/original .; git add .; git -c user.name=a -c user.email=a commit -qm a`,
  ]);
  await unseen(async () => {
    const script = `${ssh} ${login} sha256sum <original
      GIT_SSH_COMMAND='${ssh}' git clone -q ${login}:${project}; cmp original project/original`;
    expect(await sh(script)).toBe(`${sumOf(FILE)}  -\n`);
  });
});

test('datagrams come back from where they were sent: names and addresses, IPv4 and IPv6', () =>
  unseen(async () => {
    expect(await probe('echo', 'www.example.org', 'six.example.org', WEB, WEB6)).toEqual(Array(6).fill(true));
  }));

test("a failure at the exit is connect()'s own", () =>
  unseen(async () => {
    const wanted = {
      'www.example.org 80': 'connected',
      'www.example.org 81': 'ECONNREFUSED',
      [`${WEB6} 81`]: 'ECONNREFUSED',
      'unknown.example.org 80': 'EHOSTUNREACH',
      [`${UNROUTED} 80`]: 'ENETUNREACH',
      // These two are closed by the exit's policy.
      [`${CLOSED} 80`]: 'EHOSTUNREACH',
      [`${WEB6} 25`]: 'EACCES',
      'printer.local 80': 'ENOTFOUND',
    };
    expect(await probe('connect', ...Object.keys(wanted))).toEqual(Object.values(wanted));
  }));

test('half-closes and resets are kept, both ways', async () => {
  expect(await probe('endings')).toEqual([sumOf('abc'), 'ECONNRESET']);
  await sees({ heard: 'afterwards' });
  await sees({ port: 1004, code: 'ECONNRESET' });
});

test('what a command writes just before it ends still arrives', async () => {
  await sh('bash -c "cat original >/dev/tcp/www.example.org/1001"');
  await sees({ sum: sumOf(FILE) });
});

test('a resolver that is asked by its address hears nothing', () =>
  unseen(async () => {
    expect(await probe('ask', ROUTER, 'secret.example.org')).toEqual([expect.stringMatching(/^198\.19\./)]);
    expect(site.output()).not.toContain('secret');
  }));

test('no service outside can be asked through a Unix socket', async () => {
  const paths = ['/run/resolver', join(user.home, 'resolver'), '@resolver'];
  const later = ['/run/later', ...(canRefuseOutsideSockets() ? [join(user.home, 'later')] : [])];
  const serve = (words) =>
    user.launch('service', process.execPath, [PROBE(), 'serve', ...words]).says(/serving/);
  await serve(paths);
  const running = start(
    'sh',
    '-c',
    'echo in; read line; exec "$@"',
    'sh',
    process.execPath,
    PROBE(),
    'connect',
    ...paths,
    ...later,
  );
  await running.says(/in/);
  await serve(later);
  await unseen(async () => {
    running.endInput('\n');
    await running.exited;
  });
  expect(JSON.parse(running.output().slice(3))).toEqual(
    ['ENOENT', 'ECONNREFUSED', 'ECONNREFUSED', 'ENOENT', 'EACCES']
      .slice(0, paths.length + later.length)
      // A kernel that blocks sockets may do so before it looks at the file.
      .map((code, index) => (index === 1 ? expect.stringMatching(/^(ECONNREFUSED|EACCES)$/) : code)),
  );
  const outside = await user.run(process.execPath, [PROBE(), 'connect', ...paths, ...later]);
  expect(new Set(JSON.parse(outside))).toEqual(new Set([WEB]));
});

test("the command sees neither the machine's names nor the client's home, and cannot undo that", async () => {
  const script = `id -u; hostname; ls /sys/class/net ${client.home}; grep -c '^Cap.*:.0*$' /proc/self/status
    for each in 'touch ${client.home}/a' 'umount /run' 'ip link set prifi0 down' 'test -S resolver'; do ! $each 2>&- || echo $each; done`;
  expect((await sh(script)).split(/\n+/)).toEqual([
    `${NOBODY}`,
    'localhost',
    '/sys/class/net:',
    'lo',
    'prifi0',
    `${client.home}:`,
    '5',
    '',
  ]);
});

test('streams and the exit status pass through', async () => {
  const input = FILE.toString('hex');
  const words = prifi(
    'exec',
    '--',
    'sh',
    '-c',
    'cat; echo "$@" >&2; exit 7',
    'sh',
    '--help',
    '010',
    '',
    '--',
  );
  const [outcome, missing, plain] = await Promise.all([
    user.attempt(process.execPath, words, { input }),
    attempt('no-such-program'),
    attempt('./original'),
  ]);
  expect({ ...outcome, stdout: outcome.stdout === input }).toEqual({
    status: 7,
    stdout: true,
    stderr: '--help 010  --\n',
  });
  expect([missing.status, plain.status]).toEqual([127, 126]);
});

test('signals reach the command, and its death by one is passed on', async () => {
  const running = start('sh', '-c', 'trap "echo hung up" HUP; echo in; while :; do sleep 0.1; done');
  await running.says(/in/);
  running.signal('SIGHUP');
  await running.says(/hung up/);
  expect(await running.stop('SIGTERM')).toBeNull();
  expect(running.log()).toBe('');
});

test('in a terminal the command reads lines, and gets one interrupt for one key', async () => {
  const program = `let n = 0; process.on('SIGINT', () => console.log('interrupt', ++n));
    process.stdin.on('data', () => setTimeout(() => process.exit(n), 300)); console.log('terminal', process.stdin.isTTY)`;
  writeFileSync(join(user.home, 'keys.cjs'), program);
  const line = ['exec', process.execPath, ...prifi('exec', '--', process.execPath, 'keys.cjs')].join(' ');
  const running = user.launch('terminal', 'script', ['-qec', line, '/dev/null']);
  await running.says(/terminal .*true/);
  running.write('\x03');
  await running.says(/interrupt/);
  running.write('\n');
  expect(await running.exited).toBe(1);
});

test('a flood costs only its own command', async () => {
  const bystander = start('curl', '-sSN', 'www.example.org/endless');
  await bystander.says(/more/);
  expect(await probe('flood')).toBe('flooded');
  await bystander.line(/more/);
  expect(await sh('curl -sS www.example.org')).toBe(`at ${WEB}`);
  await bystander.stop();
});

describe('a video call over UDP', () => {
  beforeAll(async () => {
    const flags = `-n -a -u a:b -r example.org -L ${WEB} -E ${WEB} -m 1 --no-tcp --no-tls --no-dtls --no-cli -l stdout`;
    const files = ['--pidfile', network.file('turn.pid'), '--db', network.file('turn.db')];
    router.launch('turn', 'turnserver', [...flags.split(' '), ...files]);
    await until('the TURN server', async () => (await router.run('ss', ['-Hlun'])).includes(':3478'));
  });

  test.each([
    ['exec', ['--', 'chromium', '--user-data-dir=profile', '--disable-background-networking']],
    ['browser', ['--browser', 'chromium', '--']],
    ['browser', ['--browser', 'firefox', '--']],
  ])('works in prifi %s %j', (command, words) =>
    unseen(async () => {
      const query = `?${randomBytes(4).toString('hex')}`;
      const all = prifi(command, ...words, '--headless', `http://www.example.org/call${query}`);
      const running = user.launch('browser', process.execPath, all);
      await sees({ url: `/called${query}` }, running).finally(() => running.stop('SIGINT'));
      expect(running.log()).not.toContain('Only its own settings');
    }),
  );
});

test.each([
  ['chmod 600 /dev/net/tun', /may not open \/dev\/net\/tun/, 'chmod 666'],
  ['rm /dev/net/tun', /no TUN device/, 'modprobe tun'],
])('after %s nothing is run, and the doctor and the browser say why', async (change, cause, mend) => {
  await user.root.run('sh', ['-c', change]);
  try {
    writeFileSync(join(user.home, 'chromium'), '#!/bin/sh\necho "$@"\n', { mode: 0o755 });
    const [exec, doctor, browser] = await Promise.all(
      [
        ['exec', '--', 'touch', 'ran'],
        ['doctor', '--json'],
        ['browser', '--browser', './chromium'],
      ].map((words) => user.attempt(process.execPath, prifi(...words))),
    );
    expect(existsSync(join(user.home, 'ran'))).toBe(false);
    expect([exec.status, browser.status]).toEqual([1, 0]);
    const { text, mend: advice } = JSON.parse(doctor.stdout).findings.find(({ check }) => check === 'exec');
    for (const said of [exec.stderr, browser.stderr, `${text} ${advice}`]) {
      expect(said).toMatch(cause);
      expect(said).toContain(mend);
    }
    expect(browser.stdout).toContain('disable_non_proxied_udp');
  } finally {
    await user.root.run('sh', ['-c', 'rm -f /dev/net/tun; mknod -m 666 /dev/net/tun c 10 200']);
  }
});

test('where namespaces are turned off, nothing is run, and the error names the setting', async () => {
  // The limit is that of a user namespace made for this test.
  const line = 'echo 0 >/proc/sys/user/max_user_namespaces && exec "$@"';
  const words = ['--user', '--map-current-user', '--keep-caps', 'sh', '-c', line, 'sh', process.execPath];
  expect(await user.attempt('unshare', [...words, ...prifi('exec', '--', 'echo', 'ran')])).toMatchObject({
    status: 1,
    stdout: '',
    stderr: expect.stringContaining('sudo sysctl user.max_user_namespaces='),
  });
});

/** Downloads until that fails. On a line of input it tries again, by name and by address, and prints curl's statuses. */
const DOWNLOADING = `curl -sN www.example.org/endless; echo "cut $?"; read line
  for host in www.example.org ${WEB}; do curl -s -m 20 $host; echo "again $?"; done`;

test('a killed gateway takes the command with it, and leaves its children no network', () =>
  unseen(async () => {
    const child = `curl -sN -m 3 www.example.org/endless; curl -s ${WEB}; echo "again $?"`;
    const running = start('sh', '-c', `(${child}) & wait; echo survived`);
    await running.says(/more/);
    await running.stop('SIGKILL');
    expect(running.output().replaceAll('more\n', '')).toBe('again 7\n');
  }));

// These two come last, since each ends what the others need.
test.each([
  ['its persona ends', () => network.clients[1]],
  ['the client is killed', () => client],
])('once %s in mid-transfer, the command has no network, even when all is well again', (_, victim) =>
  unseen(async () => {
    const running = start('sh', '-c', DOWNLOADING);
    await running.says(/more/);
    await victim().stop('SIGKILL');
    await running.says(/cut/);
    await until('the warning', () => running.log().includes('the command has no network any more'));
    victim().start();
    await network.epochOf();
    running.endInput('\n');
    await running.exited;
    expect(running.output().replaceAll('more\n', '')).toBe('cut 56\nagain 6\nagain 7\n');
  }),
);
