/** What `npm run package` makes, on a machine that has no other Node. */
import { mkdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { jest } from '@jest/globals';
import { ROOT, scratchFolder } from '../../harness/files.js';
import { Machine } from '../../harness/machine.js';
import { expectDemo, userEnvironment } from './support/package.js';

jest.setTimeout(600_000);

const [here, folder] = [new Machine(), scratchFolder()];
afterAll(() => here.close().then(folder.remove));

async function make(...words) {
  const options = { cwd: ROOT, env: userEnvironment() };
  return (
    await here.run('npm', ['run', '--silent', 'package', '--', '--out', folder.path, ...words], options)
  ).trim();
}

/** The words that run a script on a throw-away copy of the system's folders, from which Node has been deleted. */
function withoutNode(name, script) {
  const place = join(folder.path, name);
  mkdirSync(place);
  const prepare = `
    mount -t tmpfs none ${place}
    for each in usr etc var; do
      mkdir ${place}/$each ${place}/$each.work
      mount -t overlay none -o lowerdir=/$each,upperdir=${place}/$each,workdir=${place}/$each.work /$each
    done
    export PATH=/usr/sbin:/usr/bin
    rm -f /usr/bin/node /usr/bin/nodejs
    if command -v node; then exit 1; fi
    cd /`;
  return ['--mount', '--propagation', 'private', 'sh', '-ec', `${prepare}\n${script}`, 'sh'];
}

test('the .deb installs, and an ordinary user runs the demo', async () => {
  const script = `
    # As where AppArmor 4 is installed, but with no way to load a profile into this kernel.
    rm -f /usr/bin/aa-enabled /usr/sbin/apparmor_parser
    install -D /dev/null /etc/apparmor.d/abi/4.0
    dpkg --no-triggers --install ${await make()} >&2
    cmp /usr/bin/unshare /usr/libexec/prifi-unshare
    grep -q userns /etc/apparmor.d/prifi-unshare
    /var/lib/dpkg/info/prifi.postrm remove
    rm /etc/apparmor.d/abi/4.0
    /var/lib/dpkg/info/prifi.postinst configure
    test ! -e /usr/libexec/prifi-unshare -a ! -e /etc/apparmor.d/prifi-unshare
    desktop-file-validate /usr/share/applications/prifi.desktop
    exec setpriv --reuid=65534 --regid=65534 --clear-groups --pdeathsig KILL prifi "$@"`;
  await expectDemo(here, 'unshare', [...withoutNode('deb', script), 'demo']);
});

test('the archive runs the demo from where it is unpacked, also through a link', async () => {
  const archive = await make('--archive');
  const script = `
    tar -xzf ${archive} -C /var/tmp
    ln -s /var/tmp/${basename(archive, '.tar.gz')}/prifi /usr/bin/prifi
    exec prifi "$@"`;
  await expectDemo(here, 'unshare', [...withoutNode('archive', script), 'demo']);
});
