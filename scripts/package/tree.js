// What every package holds: the files that npm would publish, their locked dependencies, and this Node.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { root } from '../build.js';

export const manifest = JSON.parse(fs.readFileSync(join(root, 'package.json'), 'utf8'));
export const isWindows = process.platform === 'win32';

const npm = (words, cwd) =>
  execFileSync('npm', words, { cwd, encoding: 'utf8', shell: isWindows, stdio: ['ignore', 'pipe', 2] });

function copy(from, to) {
  fs.mkdirSync(dirname(to), { recursive: true });
  fs.writeFileSync(to, fs.readFileSync(from), { mode: fs.statSync(from).mode & 0o100 ? 0o755 : 0o644 });
}

function copyNode(folder) {
  const shared = Object.entries(process.config.variables).filter(
    ([name, value]) => name.startsWith('node_shared') && String(value) === 'true',
  );
  const beside = dirname(process.execPath);
  const places = ['LICENSE', '../LICENSE', '../share/doc/nodejs/LICENSE', '../share/doc/nodejs/copyright'];
  const licence = places.map((place) => join(beside, place)).find((path) => fs.existsSync(path));
  if (shared.length > 0 || !licence) {
    const lack = licence ? 'needs libraries that users may lack' : 'came without its licence';
    throw new Error(`${process.execPath} ${lack}. Run this with a Node from the archives of nodejs.org.`);
  }
  copy(process.execPath, join(folder, isWindows ? 'node.exe' : 'node'));
  copy(licence, join(folder, 'LICENSE.node'));
}

/** Some packages carry a binary for every platform. */
function dropOtherPlatforms(modules) {
  for (const name of fs.readdirSync(modules)) {
    const prebuilds = join(modules, name, 'prebuilds');
    for (const platform of fs.existsSync(prebuilds) ? fs.readdirSync(prebuilds) : []) {
      const isOurs = platform.startsWith(`${process.platform}-`) && platform.includes(process.arch);
      if (!isOurs) fs.rmSync(join(prebuilds, platform), { recursive: true });
    }
  }
}

export function writeTree(folder) {
  copyNode(folder);
  const [{ files }] = Object.values(
    JSON.parse(npm(['pack', '--dry-run', '--json', '--ignore-scripts'], root)),
  );
  for (const { path } of [...files, { path: 'package-lock.json' }])
    copy(join(root, path), join(folder, path));
  npm(['ci', '--omit=dev', '--ignore-scripts', '--no-audit', '--no-fund', '--no-bin-links'], folder);
  // A lock file may name the registry that its maker used.
  for (const lock of ['package-lock.json', 'node_modules/.package-lock.json'])
    fs.rmSync(join(folder, lock), { force: true });
  dropOtherPlatforms(join(folder, 'node_modules'));
}

export function writeFile(path, text, mode = 0o644) {
  fs.mkdirSync(dirname(path), { recursive: true });
  fs.writeFileSync(path, text, { mode });
}
