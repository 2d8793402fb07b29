// An archive that runs from wherever it is unpacked.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { isWindows, manifest, writeFile, writeTree } from './tree.js';

const SHELL = `#!/bin/sh
here=$(dirname "$(readlink -f "$0")")
exec "$here/node" "$here/bin/prifi.js" "$@"
`;

export function makeArchive(scratch, out) {
  const name = `prifi-${manifest.version}-${process.platform}-${process.arch}`;
  const folder = join(scratch, name);
  writeTree(folder);
  // Beside the command stands a file to double-click, which opens the member's page.
  if (isWindows) {
    writeFile(join(folder, 'prifi.cmd'), '@"%~dp0node.exe" "%~dp0bin\\prifi.js" %*\r\n');
    writeFile(join(folder, 'Open PriFi.cmd'), '@call "%~dp0prifi.cmd" open || pause\r\n');
  } else {
    writeFile(join(folder, 'prifi'), SHELL, 0o755);
    writeFile(join(folder, 'Open PriFi.command'), '#!/bin/sh\nexec "$(dirname "$0")/prifi" open\n', 0o755);
  }
  // The tar of Windows writes zip files. That of Git for Windows, which may come first on the path, does not.
  const tar = isWindows ? join(process.env.SystemRoot, 'System32', 'tar.exe') : 'tar';
  const path = join(out, `${name}.${isWindows ? 'zip' : 'tar.gz'}`);
  execFileSync(tar, [isWindows ? '-acf' : '-czf', path, '-C', scratch, name], { stdio: ['ignore', 2, 2] });
  return path;
}
