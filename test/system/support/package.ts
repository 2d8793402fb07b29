/** The product as a user gets it: packed, and installed outside the checkout. */
import { join } from 'node:path';
import { ROOT } from '../../../harness/files.js';

/** What a user's shell would hold: npm's settings, and nothing that `npm run` added for this checkout. */
export function userEnvironment(more = {}) {
  const added = /^(npm_(package|lifecycle|command|config_(local_)?prefix)|PRIFI_|XDG_|INIT_CWD)/;
  return {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !added.test(name))),
    PATH: process.env.PATH.split(':')
      .filter((folder) => !folder.includes('node_modules'))
      .join(':'),
    npm_config_prefer_offline: 'true',
    npm_config_audit: 'false',
    npm_config_fund: 'false',
    npm_config_update_notifier: 'false',
    ...more,
  };
}

/** Packs what was last built, and returns the tarball's path and the files in it. */
export async function pack(machine, folder) {
  const words = ['pack', '--json', '--ignore-scripts', '--pack-destination', folder];
  const [{ filename, files }] = JSON.parse(
    await machine.run('npm', words, { cwd: ROOT, env: userEnvironment() }),
  );
  return { tarball: join(folder, filename), files: files.map(({ path }) => path) };
}

const SMALL = ['--clients', '2', '--guards', '1', '--socks', '127.0.0.1:0'];

/** Runs the `curl` line that the demo prints, and then presses Ctrl-C, which goes to the whole process group. */
export async function expectDemo(machine, program, words, options) {
  const demo = machine.launch('the demo', program, [...words, ...SMALL], { ...options, detached: true });
  try {
    expect(await machine.run('sh', ['-c', await demo.line(/^ +curl /)])).toContain(
      'Hello from the PriFi demo',
    );
  } finally {
    if (demo.alive()) process.kill(-demo.pid, 'SIGINT');
    await demo.exited;
  }
}
