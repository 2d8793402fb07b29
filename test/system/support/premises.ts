/**
 * The machines of docs/deploying.md, each with a user's shell. The relay also routes for the laptops, so that
 * whatever went around the proxy would work, and show.
 *
 *     laptops ── LAN ── relay ── uplink ── NAT ── outside: guards, name server, web server
 */
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { userEnvironment } from './package.js';

export const ADDRESS = {
  relay: '192.168.1.1',
  broadcast: '192.168.1.255',
  nat: '203.0.113.1',
  names: '203.0.113.53',
  web: '203.0.113.80',
  linkLocal: '169.254.7.7',
};
export const NAMES = {
  'guard-1.example.org': '203.0.113.11',
  'guard-2.example.org': '203.0.113.12',
  'www.example.org': ADDRESS.web,
  'example.org': ADDRESS.web,
};

const OUTSIDE = fileURLToPath(new URL('outside.js', import.meta.url));
export const CLOSED_FIREWALL = `table inet filter {
  chain input {
    type filter hook input priority 0; policy drop;
    iifname "lo" accept
    ct state established,related accept
  }
}`;

/** Gives a host a home of its own and the lab's name server. All shells share one folder, which stands for mail. */
function withShell(host, name, folder) {
  const [home, temp] = [join(folder, name), join(folder, name, 'tmp')];
  mkdirSync(temp, { recursive: true });
  const { PATH } = userEnvironment();
  const env = { PATH: `${folder}/installed/bin:${PATH}`, HOME: home, TMPDIR: temp };
  const options = { cwd: folder, env };
  const words = (line) => [
    ...['--mount', 'bash', '-ec'],
    `mount --bind ${folder}/resolv.conf /etc/resolv.conf; exec ${line}`,
  ];
  return Object.assign(host, {
    name,
    temp,
    home: join(home, '.config/prifi'),
    sh: (line, input = '') => host.run('unshare', words(line), { ...options, input }),
    tryShell: (line) => host.attempt('unshare', words(line), options),
    start: (line) => host.launch(`${name}: ${line}`, 'unshare', words(line), options),
  });
}

/** Starts the servers of outside.js on a host. Returns a function that gives all that they were asked. */
export async function serve(host, folder, settings = {}) {
  const journal = join(folder, `journal-${host.pid}`);
  await host
    .launch('servers', process.execPath, [OUTSIDE, JSON.stringify({ journal, ...settings })])
    .line(/listening/);
  const lines = () => (existsSync(journal) ? readFileSync(journal, 'utf8').split('\n').slice(0, -1) : []);
  return () => lines().map((line) => JSON.parse(line));
}

export async function buildPremises(lab, folder, { laptops: count = 4 } = {}) {
  writeFileSync(join(folder, 'resolv.conf'), `nameserver ${ADDRESS.names}\n`);
  const [lan, uplink, outside] = await Promise.all([lab.lan(), lab.lan(), lab.lan()]);
  const forward = (host) => host.run('sh', ['-c', 'echo 1 > /proc/sys/net/ipv4/ip_forward']);

  const nat = await outside.host(`${ADDRESS.nat}/24`);
  await uplink.plug(nat, '10.0.0.1/24');
  await nat.ip('route add 192.168.1.0/24 via 10.0.0.2');
  await nat.nft(`table ip nat {
    chain leaving {
      type nat hook postrouting priority 100;
      oifname "eth0" masquerade
    }
  }`);
  const relay = withShell(await lan.host(`${ADDRESS.relay}/24`), 'router', folder);
  await uplink.plug(relay, '10.0.0.2/24');
  await relay.ip('route add 203.0.113.0/24 via 10.0.0.1');
  await Promise.all([nat, relay].map(forward));

  const laptops = await Promise.all(
    Array.from({ length: count }, (_, i) => i + 1).map(async (n) => {
      const host = await lan.host(`192.168.1.${10 + n}/24`);
      await host.ip(`route add default via ${ADDRESS.relay}`, `address add 169.254.7.${10 + n}/24 dev eth0`);
      return withShell(host, `laptop-${n}`, folder);
    }),
  );
  const guards = await Promise.all(
    ['guard-1', 'guard-2'].map(async (name) =>
      withShell(await outside.host(`${NAMES[`${name}.example.org`]}/24`), name, folder),
    ),
  );
  await Promise.all([relay, ...guards, ...laptops].map((host) => host.nft(CLOSED_FIREWALL)));
  return {
    lan,
    relay,
    guards,
    laptops,
    admin: withShell(await lan.host('192.168.1.2/24'), 'admin', folder),
    spare: withShell(await lan.host('192.168.1.3/24'), 'spare', folder),
    nameServer: await outside.host(`${ADDRESS.names}/24`),
    webServer: await outside.host(`${ADDRESS.web}/24`),
    neighbour: await lan.host(`${ADDRESS.linkLocal}/24`),
  };
}
