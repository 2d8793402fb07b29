// Compiles src/ into dist/, and first installs the build tools where a fresh clone lacks them.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));
export const tsc = `${root}node_modules/typescript/bin/tsc`;

export function run(command, args, options = {}) {
  const { status } = spawnSync(command, args, { cwd: root, stdio: ['ignore', 2, 2], ...options });
  if (status !== 0) process.exit(status ?? 1);
}

if (!existsSync(tsc)) {
  console.error('Installing dependencies...');
  // A global install from a git URL hands its own settings down; these flags undo them.
  const local = ['--global=false', '--location=project', '--include=dev', '--ignore-scripts'];
  run('npm', ['ci', ...local, '--no-audit', '--no-fund'], { shell: process.platform === 'win32' });
}
run(process.execPath, [tsc]);
