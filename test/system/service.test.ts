/** `prifi service` on Linux. systemd's own tools check what it writes, and a stand-in for `systemctl` runs that. */
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PRIFI, ROOT } from '../../harness/files.js';
import { statusOf } from '../../harness/node.js';
import { until } from '../../harness/waiting.js';
import { afterwards, freeNetwork } from '../support/homes.js';

async function setUp() {
  const network = await freeNetwork();
  const [folder, home] = [network.file('user'), network.file('a "home" at 100% $HOME')];
  mkdirSync(folder);
  renameSync(network.clients[0].home, home);
  const standIn = `#!/bin/sh\nexec ${process.execPath} ${ROOT}test/system/support/systemctl.js "$@"\n`;
  writeFileSync(join(folder, 'systemctl'), standIn, { mode: 0o755 });
  const env = { HOME: folder, PATH: `${folder}:${process.env.PATH}` };
  const asUser = ['--user', '--map-user=65534', '--map-group=65534', process.execPath, PRIFI];
  const service = (words, more) =>
    network.machine.attempt('unshare', [...asUser, 'service', ...words, '--home', home], {
      env: { ...env, ...more },
    });
  afterwards(() => service(['uninstall']));
  const filesIn = (path) => readdirSync(join(folder, path)).map((name) => join(folder, path, name));
  const written = () => ['.config/systemd/user', '.local/share/applications'].flatMap(filesIn);
  return { network, folder, home, service, written };
}

const SILENT = { status: 0, stdout: '', stderr: '' };

test("a user's client is installed, started, shown among the applications, and taken away again", async () => {
  const { network, folder, home, service, written } = await setUp();
  const status = async () => {
    const { stdout, status } = await service(['status', '--json']);
    return { ...JSON.parse(stdout), status };
  };
  expect((await service(['install', '--print'])).stdout).toContain('systemctl --user enable prifi-client-');
  expect(readdirSync(folder)).toEqual(['systemctl']);
  expect(await status()).toMatchObject({ installed: false, running: false, status: 1 });

  expect(await service(['install'])).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('when you log in'),
  });
  expect(await status()).toMatchObject({ role: 'client', installed: true, running: true, status: 0 });
  const [unit, entry] = written();
  expect(await network.machine.attempt('systemd-analyze', ['verify', unit])).toEqual(SILENT);
  expect(await network.machine.attempt('desktop-file-validate', [entry])).toEqual(SILENT);

  expect(await service(['uninstall'])).toMatchObject({ status: 0 });
  await until('the client to stop', async () => !(await statusOf(home)));
  expect([written(), existsSync(join(home, 'identity.key'))]).toEqual([[], true]);
});

test('an installation that the system refuses says why, and leaves nothing', async () => {
  const { service, written } = await setUp();
  const stderr = expect.stringMatching(/could not be installed: .*Failed to connect to bus/);
  expect(await service(['install'], { REFUSED: 'enable' })).toMatchObject({ status: 1, stderr });
  expect(written()).toEqual([]);
});

test('a node that was started by hand is not started a second time', async () => {
  const { network, folder, home, service } = await setUp();
  network.machine.launch('the client', process.execPath, [PRIFI, 'client', '--home', home]);
  await until('the client to answer', () => statusOf(home), { withinMs: 60_000 });
  expect((await service(['install'])).stdout).toContain('was left alone');
  expect(readFileSync(join(folder, 'calls'), 'utf8')).not.toContain('restart');
});

test("root's unit for a relay is as closed as the package's own", async () => {
  const network = await freeNetwork();
  const { stdout } = await network.relay.command('service', 'install', '--print');
  const unit = network.file('relay.service');
  writeFileSync(unit, stdout.slice(0, stdout.indexOf('# Then')).replace('User=0', 'User=1000'));
  const analyze = (...words) => network.machine.attempt('systemd-analyze', [...words, unit]);
  expect(await analyze('verify')).toEqual(SILENT);
  expect(await analyze('security', '--offline=true', '--threshold=20')).toMatchObject({ status: 0 });
});
