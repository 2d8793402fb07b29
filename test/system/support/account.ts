/** An ordinary user on a host of the lab, with a /run, a name server and a TUN device's node that nobody else sees. */
import { chownSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../../harness/files.js';
import { Machine } from '../../../harness/machine.js';

export const NOBODY = 65_534;

/** `folder` must be one that this user can enter. The tree need not be, so it appears again under `tree`. */
export async function openAccount(host, folder, nameServer) {
  const [home, tree] = [join(folder, 'home'), join(folder, 'tree')];
  for (const path of [home, tree]) mkdirSync(path);
  chownSync(home, NOBODY, NOBODY);
  writeFileSync(join(folder, 'resolv.conf'), `nameserver ${nameServer}\n`);
  const setUp = `mount --bind ${folder}/resolv.conf /etc/resolv.conf
    mount --rbind -o ro ${ROOT} ${tree}
    mount -t tmpfs -o mode=1777 none /run
    mount -t tmpfs none /dev/net
    mknod -m 666 /dev/net/tun c 10 200
    echo made; exec cat`;
  const holder = host.launch('mounts', 'unshare', ['--mount', 'sh', '-ec', setUp]);
  await holder.line(/made/);
  const enter = () => (holder.assertAlive(), ['nsenter', `--target=${holder.pid}`, '--net', '--mount']);
  const user = new Machine(() => [
    ...enter(),
    ...['setpriv', `--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups', '--pdeathsig=KILL'],
    ...[
      'env',
      '-i',
      `--chdir=${home}`,
      `HOME=${home}`,
      `TMPDIR=${home}`,
      'PATH=/usr/bin:/bin:/usr/sbin:/sbin',
    ],
  ]);
  return Object.assign(user, { home, tree, address: host.address, root: new Machine(enter) });
}
