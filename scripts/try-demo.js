// Runs the demo on the Node that runs this, and fetches its page with the line that it prints.
import { execSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { launchNode, within } from '../bench/support/processes.js';

const prifi = fileURLToPath(new URL('../bin/prifi.js', import.meta.url));
const demo = launchNode('the demo', prifi, ['demo', '--socks', '127.0.0.1:0']);
const curl = await within(300_000, 'the demo', demo.line(/^ +curl /));
const page = execSync(`${curl} --silent --show-error --fail --max-time 120`, { encoding: 'utf8' });
demo.signal('SIGINT');
if ((await demo.exited) !== 0) demo.assertAlive();
console.log(`Node ${process.version}: ${page.trim()}`);
