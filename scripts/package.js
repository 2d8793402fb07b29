// Makes a package for this system with this Node inside: a .deb where dpkg-deb is installed, and an archive elsewhere.
// `--archive` makes the archive anyway, and `--out FOLDER` says where it goes. It prints the package's path.
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { root } from './build.js';
import { makeArchive } from './package/archive.js';
import { canMakeDeb, makeDeb } from './package/deb.js';

const options = { archive: { type: 'boolean' }, out: { type: 'string', default: join(root, 'packages') } };
const scratch = mkdtempSync(join(tmpdir(), 'prifi-package-'));
try {
  const { values } = parseArgs({ options });
  const out = resolve(process.env.INIT_CWD ?? '.', values.out);
  mkdirSync(out, { recursive: true });
  // Every user must be able to read what is installed, whatever the maker's own habit.
  process.umask(0o022);
  console.log(await (canMakeDeb() && !values.archive ? makeDeb : makeArchive)(scratch, out));
} catch (error) {
  console.error(`The package was not made: ${error.message}`);
  process.exitCode = 1;
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
