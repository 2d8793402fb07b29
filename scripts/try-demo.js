// Runs the demo on the Node that runs this, and fetches its page with the line that it prints.
import { execSync } from 'node:child_process';
import { PRIFI } from '../build/harness/files.js';
import { launchScript } from '../build/harness/processes.js';
import { within } from '../build/harness/waiting.js';

const demo = launchScript('the demo', PRIFI, ['demo', '--socks', '127.0.0.1:0']);
const curl = await within(300_000, 'the demo', demo.line(/^ +curl /));
const page = execSync(`${curl} --silent --show-error --fail --max-time 120`, { encoding: 'utf8' });
demo.signal('SIGINT');
if ((await demo.exited) !== 0) demo.assertAlive();
console.log(`Node ${process.version}: ${page.trim()}`);
