/** The manual's recipes for pointing a program at the proxy, and an `example.org` on which they work as written. */
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { findProgram, ROOT } from '../../../harness/files.js';
import { startSshd } from '../../../harness/sshd.js';
import { quoted } from '../../../src/cli/output.js';

const SITE = fileURLToPath(new URL('recipe-site.js', import.meta.url));
const BLOCK = /```sh\n([^`]*)```/g;
const NAMES_THE_PROXY =
  /socks\w*:\/\/\S*\d|--proxy|--socks[45]|ProxyCommand=|\.proxy=|_proxy=|--settings \w+ [|>]/i;

const pages = ['README.md', ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`)]
  .filter((name) => name.endsWith('.md'))
  .map((name) => readFileSync(join(ROOT, name), 'utf8'));
const recipesIn = (text) =>
  text
    .replace(/(\\|(?<=&&))\n/g, '')
    .split('\n')
    .filter((line) => NAMES_THE_PROXY.test(line));

export const RECIPES = pages.flatMap((page) =>
  [...page.matchAll(BLOCK)].flatMap(([, text]) => recipesIn(text)),
);
/** Those in running text or in tables, which no test can run. */
export const LOOSE_RECIPES = pages.flatMap((page) => recipesIn(page.replace(BLOCK, '')));

/** Serves `example.org` on `host`. The result's `script` turns a recipe into a command for a laptop's shell. */
export async function serveRecipes(host, parent) {
  const folder = join(parent, 'recipes');
  mkdirSync(join(folder, 'bin'), { recursive: true });
  const make = `
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=example.org -keyout site.key -out site.crt
    git init -q source
    git -C source -c user.name=a -c user.email=a@example.org commit -q --allow-empty -m first
    git clone -q --bare source project.git
    git -C project.git update-server-info`;
  await host.run('sh', ['-ec', make], { cwd: folder });
  const sshd = await startSshd(host);
  await host.launch('site', process.execPath, [SITE, folder, sshd.port]).line(/listening/);
  // ssh looks for keys in the real home, whatever HOME says. This gives it the test's, and leaves its route alone.
  const keys = sshd.sshArguments().slice(0, -1);
  for (const flag of ['-F', '-p']) keys.splice(keys.indexOf(flag), 2);
  const ssh = [findProgram('ssh'), '-l', userInfo().username, ...keys].map(quoted).join(' ');
  writeFileSync(join(folder, 'bin/ssh'), `#!/bin/sh\nexec ${ssh} "$@"\n`, { mode: 0o755 });

  const trust = `CURL_CA_BUNDLE=${folder}/site.crt GIT_SSL_CAINFO=${folder}/site.crt`;
  return {
    /** An empty folder to work in. */
    newFolder: () => mkdtempSync(join(folder, 'work-')),
    /** The one change to a recipe: over ssh, the repository is not in the real home. */
    script: (line, cwd) =>
      `env -C ${cwd} ${trust} PATH=${folder}/bin:"$PATH" bash -ec ` +
      quoted(line.replace(':project.git', `:${folder}/project.git`)),
    close: sshd.close,
  };
}
