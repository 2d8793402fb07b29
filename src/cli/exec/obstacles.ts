/** Why a machine cannot enclose a command, and what mends that. */
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { RunError } from '../../config/errors.js';
import { TUN_PATH } from '../../gateway/linux/tun.js';
import { quoted } from '../output.js';
import type { Report } from './plan.js';
import { ifPossible } from './view.js';

/** The command was not run, and the fault is the machine's. */
export class Obstacle extends RunError {}

/** Copies of `unshare` that the AppArmor profile of this name allows to make user namespaces: by hand, and from the .deb. */
const [LAUNCHER, PACKAGED_LAUNCHER] = ['/usr/local/libexec/prifi-unshare', '/usr/libexec/prifi-unshare'];
const PROFILE = fileURLToPath(new URL('../../../apparmor/prifi-unshare', import.meta.url));

/** Searched for here, since it is started with an empty environment. */
export function findLauncher(): string {
  const folders = [...(process.env.PATH?.split(':') ?? []), '/usr/bin', '/bin'];
  const places = folders.filter((folder) => folder.startsWith('/')).map((folder) => join(folder, 'unshare'));
  const launcher = [LAUNCHER, PACKAGED_LAUNCHER, ...places].find((path) => existsSync(path));
  if (launcher !== undefined) return launcher;
  throw new Obstacle('The program unshare was not found.', 'Install util-linux, version 2.35 or later.');
}

type Settings = (name: string) => string | undefined;

const sysctl: Settings = (name) =>
  ifPossible(() => readFileSync(`/proc/sys/${name.replaceAll('.', '/')}`, 'utf8').trim());

const SWITCHES = {
  'kernel.unprivileged_userns_clone': 1,
  'user.max_user_namespaces': 10_000,
  'user.max_net_namespaces': 10_000,
  'user.max_mnt_namespaces': 10_000,
  'user.max_uts_namespaces': 10_000,
};

/** `failure` is undefined if the first process inside never reported. */
export function obstacleOf(failure: (Report & { type: 'failed' }) | undefined, setting = sysctl): Obstacle {
  if (failure?.message.startsWith(TUN_PATH)) {
    return failure.code === 'EACCES'
      ? new Obstacle(`This user may not open ${TUN_PATH}.`, `Run: sudo chmod 666 ${TUN_PATH}`)
      : new Obstacle(
          `There is no TUN device at ${TUN_PATH} (${String(failure.code)}).`,
          `Run "sudo modprobe tun". Start a container with "--device ${TUN_PATH}".`,
        );
  }
  const off = Object.entries(SWITCHES).find(([name]) => setting(name) === '0');
  if (off && !failure)
    return new Obstacle(`Namespaces are turned off by ${off[0]}.`, `Run: sudo sysctl ${off.join('=')}`);
  const denied = !failure || failure.code === 'EPERM' || failure.code === 'EACCES';
  if (denied && setting('kernel.apparmor_restrict_unprivileged_userns') === '1') {
    return new Obstacle(
      'AppArmor keeps ordinary programs from using user namespaces.',
      `Run: sudo install -D /usr/bin/unshare ${LAUNCHER} && sudo install -m 644 ${quoted(PROFILE)} ` +
        '/etc/apparmor.d/ && sudo apparmor_parser -r /etc/apparmor.d/prifi-unshare',
    );
  }
  return new Obstacle(
    failure ? `The namespaces could not be set up: ${failure.message}.` : 'No namespaces could be made.',
    'They need util-linux 2.35 or later. A container or a service must also be allowed to make user namespaces.',
  );
}
