/** Makes a `View` true, in a mount namespace of the caller's own. */
import { closeSync, existsSync, fstatSync, mkdirSync, openSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { codeOf } from '../../config/errors.js';
import { libc, must } from '../../gateway/linux/libc.js';
import { isWithin, type View } from './plan.js';

const [MS_RDONLY, MS_NOSUID, MS_NODEV, MS_NOEXEC, MS_REMOUNT, MS_BIND, MS_REC] = [
  1, 2, 4, 8, 32, 0x1000, 0x4000,
];
export const O_PATH = 0o10000000;
/** Holds the files that are mounted over others. */
const STORE = '/run/.prifi';

const bind = (source: string, target: string): void =>
  void must(`mounting over ${target}`, libc().mount(source, target, null, MS_BIND | MS_REC, null));

const empty = (folder: string): void =>
  void must(`emptying ${folder}`, libc().mount('tmpfs', folder, 'tmpfs', MS_NOSUID | MS_NODEV, 'mode=755'));

function create(path: string, contents: string): void {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  writeFileSync(path, contents, { encoding: 'latin1', mode: 0o600 });
}

function giveBack(path: string, descriptor: number): void {
  if (fstatSync(descriptor).isDirectory()) mkdirSync(path, { recursive: true, mode: 0o700 });
  else if (!existsSync(path)) create(path, '');
  bind(`/proc/self/fd/${descriptor}`, path);
  closeSync(descriptor);
}

/** The machine's sysfs lists its network devices, with their hardware addresses. */
function renewSysfs(): void {
  const cgroups = existsSync('/sys/fs/cgroup') ? openSync('/sys/fs/cgroup', O_PATH) : undefined;
  if (libc().mount('sysfs', '/sys', 'sysfs', MS_RDONLY | MS_NOSUID | MS_NODEV | MS_NOEXEC, null) === 0) {
    // Programs read their limits there.
    if (cgroups !== undefined) giveBack('/sys/fs/cgroup', cgroups);
  } else if (existsSync('/sys/class/net')) {
    // The kernel refuses a new sysfs where a part of the old one is covered, as in a container.
    empty('/sys');
  }
}

export function mountView({ emptied, sealed, kept, masked, replaced, links }: View): void {
  const isEmptied = (path: string): boolean => emptied.some((folder) => isWithin(path, folder));
  const descriptors = kept.filter(isEmptied).map((path) => [path, openSync(path, O_PATH)] as const);
  const workingFolder = process.cwd();
  for (const folder of emptied) {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    empty(folder);
  }
  for (const [path, target] of Object.entries(links)) symlinkSync(target, path);
  for (const [path, descriptor] of descriptors) giveBack(path, descriptor);
  for (const path of masked) {
    try {
      bind('/dev/null', path);
    } catch (error) {
      // Its server has just removed it.
      if (codeOf(error) !== 'ENOENT') throw error;
    }
  }
  for (const [index, [path, contents]] of Object.entries(replaced).entries()) {
    const file = isEmptied(path) ? path : join(STORE, String(index));
    create(file, contents);
    if (file !== path) bind(file, path);
  }
  renewSysfs();
  // Otherwise a relative path would still lead to what was hidden.
  if (isEmptied(workingFolder)) {
    mkdirSync(workingFolder, { recursive: true });
    process.chdir(workingFolder);
  }
  for (const folder of sealed)
    must(
      `sealing ${folder}`,
      libc().mount('', folder, null, MS_REMOUNT | MS_RDONLY | MS_NOSUID | MS_NODEV, null),
    );
}
