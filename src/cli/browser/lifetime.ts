/** Follows a browser until the last of its processes has gone, and ends them when told to. */
import type { ChildProcess } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { aborted, pause } from '../../system/signals.js';
import { isLocked, usersOf } from './profile-users.js';

/** How long a browser has to close when it is asked to, and as long again once it is killed. */
const CLOSE_MS = 5000;
/** Between two looks at the processes. The wait doubles while the browser lives on, since a look is costly. */
const [FIRST_LOOK_MS, SLOWEST_LOOK_MS] = [100, 4000];

function send(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch {
    // It has ended, or is not ours to end. The next look tells which.
  }
}

/** False if the browser may still run: it could not be ended, or the system did not list its processes. */
export async function untilGone(child: ChildProcess, profile: string, stop: AbortSignal): Promise<boolean> {
  // `close`, not `exit`: the browser's child processes keep the pipe open, and write to the profile until they end.
  const pipe = { open: true };
  const closed = new Promise((resolve) => child.once('close', resolve)).then(() => (pipe.open = false));
  await Promise.race([closed, aborted(stop)]);
  child.kill();

  const asked = new Set<number>();
  let stoppedAt: number | undefined;
  // It takes two empty looks in a row, since one can fall between a process and its successor.
  for (let empty = 0, waitMs = FIRST_LOOK_MS; ;) {
    if (stop.aborted) stoppedAt ??= performance.now();
    const closingMs = stoppedAt === undefined ? 0 : performance.now() - stoppedAt;
    const overdue = closingMs > CLOSE_MS;
    if (overdue) child.kill('SIGKILL');
    const users = await usersOf(profile).catch(() => undefined);
    // Whatever else holds the pipe by then is no browser, but a program that it opened.
    const closing = pipe.open && !overdue;
    if (users === undefined && !closing) return false;
    const inUse = closing || users?.length !== 0 || (await isLocked(profile));
    empty = inUse ? 0 : empty + 1;
    if (empty === 2) return true;
    if (inUse && closingMs > 2 * CLOSE_MS) return false;

    // While the first process lives, it closes the others in good order.
    const firstLives = child.exitCode === null && child.signalCode === null;
    for (const pid of stop.aborted ? (users ?? []) : []) {
      if (overdue) send(pid, 'SIGKILL');
      else if (!firstLives && !asked.has(pid)) {
        asked.add(pid);
        send(pid, 'SIGTERM');
      }
    }
    waitMs = inUse ? Math.min(2 * waitMs, SLOWEST_LOOK_MS) : FIRST_LOOK_MS;
    await (stop.aborted ? sleep(FIRST_LOOK_MS) : pause(waitMs, stop));
  }
}
