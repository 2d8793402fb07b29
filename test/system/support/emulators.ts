/** Node's builds for Windows and for 64-bit ARM, run on this machine by Wine and by qemu. */
import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PRIFI } from '../../../harness/files.js';
import { cleanEnvironment } from '../../../harness/processes.js';
import { userEnvironment } from './package.js';

const NODE_VERSION = '20.20.2';

async function fetchNode(machine, folder, platform, program) {
  const cwd = join(folder, platform);
  mkdirSync(cwd);
  const words = ['pack', '--silent', '--ignore-scripts', `node-${platform}@${NODE_VERSION}`];
  const tarball = (await machine.run('npm', words, { cwd, env: userEnvironment() })).trim();
  await machine.run('tar', ['-xzf', tarball, `package/bin/${program}`], { cwd });
  return join(cwd, 'package/bin', program);
}

/** Returns a function that starts `prifi` on arm64. */
export async function armPrifi(machine, folder) {
  const node = await fetchNode(machine, folder, 'linux-arm64', 'node');
  return (...words) =>
    machine.launch('prifi on arm64', 'qemu-aarch64', ['-L', '/usr/aarch64-linux-gnu', node, PRIFI, ...words]);
}

export const windowsPath = (path) => `Z:${path.replaceAll('/', '\\')}`;

export async function windowsPrifi(machine, folder) {
  const prefix = join(folder, 'wine');
  const options = {
    cwd: folder,
    env: cleanEnvironment({ WINEPREFIX: prefix, WINEDEBUG: '-all', WINEDLLOVERRIDES: 'mscoree,mshtml=' }),
  };
  // Wine's own services would keep the pipes of the command that starts them open.
  const script = 'exec >/dev/null 2>&1; wine wineboot --init; wineserver --persistent; wine winecfg -v win10';
  const [node] = await Promise.all([
    fetchNode(machine, folder, 'win-x64', 'node.exe'),
    machine.run('sh', ['-c', script], options),
  ]);

  /** Node cannot use Wine's stand-ins for Unix pipes, so its output goes to a file. */
  function start(...words) {
    const [batch, output] = ['cmd', 'txt'].map((extension) => join(folder, `${randomUUID()}.${extension}`));
    const command = [windowsPath(node), windowsPath(PRIFI), ...words].map((word) => `"${word}"`).join(' ');
    writeFileSync(batch, `@${command} <nul >"${windowsPath(output)}" 2>&1\r\n@exit %errorlevel%\r\n`);
    const quietly = ['-c', 'exec wine cmd /c "$0" >/dev/null 2>&1', windowsPath(batch)];
    const child = machine.launch('prifi on Windows', 'sh', quietly, options);
    return { child, output: () => (existsSync(output) ? readFileSync(output, 'utf8') : '') };
  }

  async function run(...words) {
    const { child, output } = start(...words);
    return { status: await child.exited, output: output() };
  }

  return { start, run, close: () => machine.attempt('wineserver', ['--kill'], options) };
}
