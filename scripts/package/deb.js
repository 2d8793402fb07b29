// A Debian package. It starts no service and makes no user: "prifi service install" is a step of its own.
import { execFileSync, spawnSync } from 'node:child_process';
import { chmodSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { manifest, writeFile, writeTree } from './tree.js';

const PREFIX = '/usr/lib/prifi';

const outputOf = (program, ...words) => execFileSync(program, words, { encoding: 'utf8' }).trim();

export const canMakeDeb = () =>
  process.platform === 'linux' && spawnSync('dpkg-deb', ['--version']).status === 0;

const controlOf = (architecture, kibibytes) => `Package: prifi
Version: ${manifest.version}
Architecture: ${architecture}
Maintainer: ${process.env.DEBFULLNAME ?? 'The PriFi project'}${process.env.DEBEMAIL ? ` <${process.env.DEBEMAIL}>` : ''}
Installed-Size: ${kibibytes}
Depends: libc6 (>= 2.28), libgcc-s1, libstdc++6
Recommends: chromium | firefox-esr | firefox, iproute2, libnotify-bin, nftables, xdg-utils
Section: net
Priority: optional
Description: anonymity on a local network, with little delay
 PriFi hides which member of a group sends or receives what, even from the
 router. This package has the client, the relay and the guard, and its own
 Node.js ${process.versions.node}.
`;

const APPARMOR_PATHS = `launcher="/usr/libexec/prifi-unshare"
profile="/etc/apparmor.d/prifi-unshare"`;

/** AppArmor 3 restricts no namespaces and cannot read the profile, which would make its whole service fail. */
const AFTER_INSTALLING = `#!/bin/sh
set -e
${APPARMOR_PATHS}
if [ "$1" = configure ] && [ -e "/etc/apparmor.d/abi/4.0" ]; then
  install -D "/usr/bin/unshare" "$launcher"
  install -m 644 "${PREFIX}/apparmor/prifi-unshare" "$profile"
  echo 'prifi: an AppArmor profile now lets /usr/libexec/prifi-unshare make user namespaces, for "prifi exec".'
  if aa-enabled --quiet 2>/dev/null; then
    apparmor_parser --replace "$profile" || echo 'prifi: it was not loaded. Run "prifi doctor".' >&2
  fi
fi
`;

const AFTER_REMOVING = `#!/bin/sh
set -e
${APPARMOR_PATHS}
if [ "$1" = remove ] && [ -e "$launcher" ]; then
  apparmor_parser --remove "$profile" 2>/dev/null || true
  rm -f "$launcher" "$profile"
fi
`;

export async function makeDeb(scratch, out) {
  const { desktopEntry } = await import('../../dist/cli/service/desktop-entry.js');
  const tree = join(scratch, PREFIX);
  const put = (path, text, mode) => writeFile(join(scratch, path), text, mode);
  const read = (...path) => readFileSync(join(tree, ...path), 'utf8');
  writeTree(tree);
  put('usr/bin/prifi', `#!/bin/sh\nexec ${PREFIX}/node ${PREFIX}/bin/prifi.js "$@"\n`, 0o755);
  put('usr/share/applications/prifi.desktop', desktopEntry(['prifi', 'open'], 'prifi'));
  put('usr/share/icons/hicolor/scalable/apps/prifi.svg', read('assets/prifi.svg'));
  put('usr/share/doc/prifi/copyright', `${read('LICENSE')}\n${read('LICENSE.node')}`);
  symlinkSync('../../../lib/prifi/docs', join(scratch, 'usr/share/doc/prifi/manual'));
  for (const unit of readdirSync(join(tree, 'systemd')))
    put(`usr/lib/systemd/system/${unit}`, read('systemd', unit));

  const architecture = outputOf('dpkg', '--print-architecture');
  put('DEBIAN/control', controlOf(architecture, parseInt(outputOf('du', '-sk', '--apparent-size', scratch))));
  put('DEBIAN/postinst', AFTER_INSTALLING, 0o755);
  put('DEBIAN/postrm', AFTER_REMOVING, 0o755);
  chmodSync(scratch, 0o755);
  const path = join(out, `prifi_${manifest.version}_${architecture}.deb`);
  outputOf('dpkg-deb', '--root-owner-group', '-Zgzip', '-z4', '--build', scratch, path);
  return path;
}
