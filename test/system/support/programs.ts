/** Ordinary programs with no proxy setting, as lines for the `script` of `serveRecipes`. Each prints "hello" if it works. */
import { quoted } from '../../../src/cli/output.js';
import { CALL_PAGE } from './recipes.js';

export const node = (source) => `${quoted(process.execPath)} --input-type=module -e ${quoted(source)}`;

export const PROGRAMS = {
  curl: 'curl -sS https://example.org/',
  wget: 'wget -q --tries=1 -O - https://example.org/',
  git: 'git clone -q https://example.org/project.git && git -C project log | grep -q first && echo hello',
  ssh: 'ssh -F none example.org echo hello',
  "Node's fetch": node(`console.log(await (await fetch('https://example.org/')).text())`),
  'a UDP echo': node(`
    const socket = (await import('node:dgram')).createSocket('udp4');
    socket.on('message', (bytes) => (console.log(String(bytes)), process.exit()));
    socket.connect(7, 'example.org', () => setInterval(() => socket.send('hello'), 200));
    setTimeout(process.exit, 30_000, 1);`),
};

/** Runs until it is stopped. The site's `calls` then has the outcome. */
export const CHROMIUM_CALL = `exec chromium --headless --no-sandbox --disable-gpu --user-data-dir=profile --remote-debugging-port=0 ${CALL_PAGE}`;
