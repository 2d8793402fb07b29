/** The manual's recipes for pointing a program at the proxy, and an `example.org` on which they work as written. */
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { findProgram, ROOT } from '../../../harness/files.js';
import { until } from '../../../harness/waiting.js';
import { startSshd } from '../../../harness/sshd.js';
import { quoted } from '../../../src/cli/output.js';

const SITE = fileURLToPath(new URL('recipe-site.js', import.meta.url));
const BLOCK = /```sh\n([^`]*)```/g;
const NAMES_THE_PROXY =
  /socks\w*:\/\/\S*\d|--proxy|--socks[45]|ProxyCommand=|\.proxy=|[-_]proxy=|--settings \w+ [|>]/i;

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

const PACKAGE = { name: 'some-package', version: '1.0.0' };

/** A page of that site. Its two peers call each other through the site's TURN server, and the site lists the outcome. */
export const CALL_PAGE = 'http://example.org:8080/call.html';

async function startTurnServer(host, folder) {
  const words = `-n -L ${host.address} -E ${host.address} -m 0 --lt-cred-mech --user guest:guest --realm example.org
    --no-tls --no-dtls --no-cli --log-file stdout --pidfile turn.pid --userdb turn.db`;
  const server = host.launch('turnserver', 'turnserver', words.split(/\s+/), { cwd: folder });
  await until('the TURN server', () => (server.assertAlive(), host.run('ss', ['-Hlnu', 'sport = 3478'])));
}

/** Serves `example.org` on `host`, as recipe-site.js describes. The result's `script` turns a recipe into a command for a laptop's shell. */
export async function serveRecipes(host, parent) {
  const folder = join(parent, 'recipes');
  mkdirSync(join(folder, 'bin'), { recursive: true });
  const make = `
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=example.org -addext subjectAltName=DNS:example.org -keyout site.key -out site.crt
    git init -q source
    git -C source -c user.name=a -c user.email=a@example.org commit -q --allow-empty -m first
    git clone -q --bare source project.git
    git -C project.git update-server-info
    mkdir package notes && echo hello > notes/first
    echo '${JSON.stringify(PACKAGE)}' > package/package.json
    tar czf package.tgz package`;
  await host.run('sh', ['-ec', make], { cwd: folder });
  const versions = {
    [PACKAGE.version]: { ...PACKAGE, dist: { tarball: 'https://example.org/package.tgz' } },
  };
  writeFileSync(join(folder, PACKAGE.name), JSON.stringify({ name: PACKAGE.name, versions }));
  const sshd = await startSshd(host);
  const site = host.launch('site', process.execPath, [SITE, folder, sshd.port]);
  await Promise.all([site.line(/listening/), startTurnServer(host, folder)]);
  // ssh looks for keys in the real home, whatever HOME says. This gives it the test's, and leaves its route alone.
  const keys = sshd.sshArguments().slice(0, -1);
  for (const flag of ['-F', '-p']) keys.splice(keys.indexOf(flag), 2);
  const ssh = [findProgram('ssh'), '-l', userInfo().username, ...keys].map(quoted).join(' ');
  writeFileSync(join(folder, 'bin/ssh'), `#!/bin/sh\nexec ${ssh} "$@"\n`, { mode: 0o755 });

  writeFileSync(join(folder, 'wgetrc'), `ca_certificate = ${folder}/site.crt\n`);
  const settings = [
    ...['CURL_CA_BUNDLE', 'GIT_SSL_CAINFO', 'NODE_EXTRA_CA_CERTS'].map(
      (name) => `${name}=${folder}/site.crt`,
    ),
    `WGETRC=${folder}/wgetrc npm_config_registry=https://example.org/ npm_config_fetch_retries=0`,
    `npm_config_cafile=${folder}/site.crt`,
  ].join(' ');
  return {
    folder,
    /** For each call so far, the protocol by which it reached the TURN server, or what went wrong. */
    calls: () => [...site.output().matchAll(/^called (.*)$/gm)].map(([, outcome]) => outcome),
    /** An empty folder to work in. */
    newFolder: () => mkdtempSync(join(folder, 'work-')),
    /** The one change to a recipe: over ssh, the files are not in the real home. */
    script: (line, cwd) =>
      `env -C ${cwd} ${settings} PATH=${folder}/bin:"$PATH" bash -ec ` +
      quoted(line.replace(/:(project\.git|notes)/, `:${folder}/$1`)),
    close: sshd.close,
  };
}
