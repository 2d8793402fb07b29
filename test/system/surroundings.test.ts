// The terminal, the disk, the cable and the user change under real nodes.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, jest, test } from '@jest/globals';
import { PRIFI, ROOT } from '../../harness/files.js';
import { Network, TEST_LIMIT_MS } from '../../harness/network.js';
import { cleanEnvironment } from '../../harness/processes.js';
import { until } from '../../harness/waiting.js';
import { AdminHome } from '../../src/config/admin/admin-home.js';
import { groupText, readGroup } from '../../src/config/home/group-store.js';
import { openHome } from '../../src/config/home/home.js';
import { keeper } from '../support/destinations.js';
import { Lab } from './support/namespaces.js';

jest.setTimeout(TEST_LIMIT_MS);

const keep = keeper();
const PRIFI_LINE = `'${process.execPath}' '${PRIFI}'`;
const [CTRL_S, CTRL_Q] = ['\x13', '\x11'];
const NOBODY = 65534;

/** Runs a line of the shell on a terminal of its own, whose keyboard is the result's `write`. */
const onTerminal = (machine, line, options) =>
  machine.launch('the terminal', 'script', ['--quiet', '--command', line, '/dev/null'], options);

function nextGroupFile(network) {
  const path = network.file('next.prifi-group');
  fs.writeFileSync(path, groupText(new AdminHome(network.admin.home).sign()));
  return path;
}

test('a paused terminal and a stuck disk stop no round', async () => {
  const network = await keep(new Network()).write({ clients: 3 });
  const { relay, guards, clients, machine } = network;
  const terminal = onTerminal(
    machine,
    `exec setpriv --pdeathsig KILL ${PRIFI_LINE} relay --home '${relay.home}'`,
  );
  guards[0].start();
  // In this client every call that waits for the disk takes for ever, on whichever thread makes it.
  const stuck = network.file('stuck-disk.mjs');
  fs.writeFileSync(
    stuck,
    `import fs from 'node:fs';
    import { syncBuiltinESMExports } from 'node:module';
    fs.renameSync = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
    fs.promises.rename = () => new Promise(() => console.log('stuck'));
    syncBuiltinESMExports();
    await import(${JSON.stringify(PRIFI)});`,
  );
  clients[0].program = stuck;
  for (const client of clients) client.start();
  await network.ready();

  terminal.write(CTRL_S);
  await clients[2].stop();
  await network.ready();
  expect(await relay.command('join', nextGroupFile(network), '--yes')).toMatchObject({ status: 0 });
  await clients[0].process.says(/stuck/);
  await clients[0].until('take the new file', ({ serial, state }) => serial === 2 && state === 'ready');
  await until('a sound disk to have it', () => readGroup(clients[1].home).serial === 2);
  expect(await clients[0].command('ping', '--count', 1)).toMatchObject({ status: 0 });

  const shown = terminal.output().length;
  terminal.write(CTRL_Q);
  await until('the lines that waited', () => terminal.output().slice(shown).includes(clients[2].name));
});

test("when the terminal closes, a node under nohup says why it stops, and the manual's line keeps one running", async () => {
  const network = await keep(new Network()).write({ clients: 2, guards: 2 });
  const [hungUp, kept] = network.guards;
  const [line] = /^\(prifi guard .*$/m.exec(fs.readFileSync(join(ROOT, 'docs/installing.md'), 'utf8'));
  fs.symlinkSync(PRIFI, network.file('prifi'));
  const cwd = network.file('');
  const env = cleanEnvironment({ PATH: `${cwd}:${process.env.PATH}`, PRIFI_HOME: kept.home, HISTFILE: '' });
  const terminal = onTerminal(network.machine, 'exec bash --norc -i', { cwd, env });
  const read = (name) => fs.readFileSync(network.file(name), 'utf8');
  terminal.write(`${line}\nnohup prifi guard --home '${hungUp.home}' &\n`);
  await kept.answers();
  try {
    await hungUp.answers();
    await terminal.stop('SIGKILL');
    await until('its last line', () => read('nohup.out').includes('the guard stops: it got SIGHUP'));
    expect(await kept.status()).toMatchObject({ role: 'guard' });
  } finally {
    process.kill(Number(read('guard.pid')), 'SIGUSR2');
  }
  await until('its last line', () => read('guard.log').includes('the guard stops: it got SIGUSR2'));
});

test('broadcast starts when the carrier comes, and the status and the doctor say what stops it', async () => {
  const host = await keep(new Lab()).host();
  await host.ip(
    'link add eth0 type veth peer name cable',
    'address add 10.77.0.1/24 dev eth0',
    'link set eth0 up',
  );
  host.address = '10.77.0.1';
  const network = await keep(new Network()).write({
    clients: 2,
    hosts: { relay: host, clients: [host, host] },
  });
  const { relay, clients } = network;
  await network.start();
  expect((await relay.command('status')).stdout).toMatch(/Warning: .* has no carrier/);
  expect((await relay.command('doctor')).stdout).toMatch(/PROBLEM .* has no carrier/);

  await host.ip('link set cable up');
  await relay.until('see the carrier', ({ broadcast }) => !broadcast.problem);
  expect((await clients[0].command('doctor')).stdout).toContain('Broadcasts arrive');

  await host.nft(
    'table ip wall { chain out { type filter hook output priority 0; meta l4proto udp drop; }; }',
  );
  await relay.until('count an error', ({ broadcast }) => broadcast.errors > 0);
  expect((await relay.command('doctor')).stdout).toMatch(/PROBLEM .*refuses to send broadcasts \(EPERM\)/);
});

test("all that root writes in another user's home stays that user's", async () => {
  const network = await keep(new Network()).write({ clients: 2 });
  const [guard] = network.guards;
  await network.machine.run('chown', ['-R', `${NOBODY}:${NOBODY}`, guard.home]);
  const foreign = () =>
    network.machine.run('find', [guard.home, '!', '-uid', NOBODY, '-o', '!', '-gid', NOBODY]);
  await guard.start().answers();
  expect(await guard.command('join', nextGroupFile(network), '--yes')).toMatchObject({ status: 0 });
  expect(await foreign()).toBe('');
  const home = openHome(guard.home, 'guard');
  await home.saveGroup(new AdminHome(network.admin.home).sign());
  await home.saveEvidence('verdict', Uint8Array.of(1));
  expect(await foreign()).toBe('');
});

test('a home that cannot be written gets its true cause', async () => {
  const network = await keep(new Network()).write({ clients: 2 });
  const [{ home }] = network.guards;
  const file = nextGroupFile(network);
  const after = async (mounts, words) => {
    const line = `${mounts} && exec ${PRIFI_LINE} ${words} --home "$0"`;
    return (await network.machine.attempt('unshare', ['--mount', 'sh', '-c', line, home])).stderr;
  };
  const readOnly = 'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0"';
  const full =
    'cd "$0" && mount -t tmpfs -o size=64k none "$0" && cp -p * "$0" && ! cat /dev/zero >"$0/filler"';
  expect(await Promise.all([after(readOnly, 'guard'), after(full, `join '${file}' --yes`)])).toEqual([
    expect.stringMatching(/the file system is read-only\.\nMount it for writing/),
    expect.stringMatching(/the disk is full\.\nFree some space/),
  ]);
});
