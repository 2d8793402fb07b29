/**
 * One node of the demo, as a process. Its channel to the demo closes however the demo ends, even by SIGKILL,
 * and then the node stops and clears its home away. The last one out removes the demo's folder.
 */
import { rmdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { codeOf } from '../../config/errors.js';
import { remove } from '../../system/remove.js';
import { main } from '../main.js';

const GRACE_MS = 5000;
const [role = '', home = ''] = process.argv.slice(2);

/** Each page would be one more process, with notifications of its own. `prifi open` starts one when it is wanted. */
const noPage = role === 'client' ? ['--page', 'off'] : [];

function clearAway(): void {
  remove(home);
  try {
    rmdirSync(dirname(home));
  } catch (error) {
    if (!['ENOTEMPTY', 'EEXIST', 'ENOENT'].includes(codeOf(error) ?? '')) throw error;
  }
}

function leave(): void {
  setTimeout(() => process.exit(1), GRACE_MS).unref();
  // There is no SIGTERM handler before the node starts or once it is stopping. Then just exit.
  if (!process.emit('SIGTERM')) process.exit();
}

// Run only when forked by the demo. Run by hand, this would delete whatever home it was given.
if (process.send) {
  process.on('exit', clearAway).on('disconnect', leave);
  if (process.connected) await main([role, '--home', home, '--log-level', 'warn', ...noPage]);
  process.exit();
}
