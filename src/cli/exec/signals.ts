/** Makes this process stand for its child: it passes signals on, and ends as the child did. */
import type { ChildProcess } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { libc } from '../../gateway/linux/libc.js';

const PASSED = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR1', 'SIGUSR2', 'SIGALRM'] as const;
const FROM_KEYS = new Set<NodeJS.Signals>(['SIGINT', 'SIGQUIT']);
/** The others would dump this process's memory, which holds the persona's key. */
const RAISED = new Set<NodeJS.Signals>([
  ...PASSED.filter((name) => name !== 'SIGQUIT'),
  'SIGKILL',
  'SIGPIPE',
]);
const SIG_DFL = 0;

/** A terminal sends its keys' signals to the whole foreground group, and so to the child as well. See proc_pid_stat(5). */
function isInForeground(): boolean {
  const stat = readFileSync('/proc/self/stat', 'latin1');
  const [, , group, , , foreground] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return group === foreground && [0, 1, 2].some((stream) => isatty(stream));
}

/** For as long as the child lives. After that, a signal ends this process as usual. */
export function passSignals(child: ChildProcess): void {
  const pass = (name: NodeJS.Signals): void => {
    if (!FROM_KEYS.has(name) || !isInForeground()) child.kill(name);
  };
  for (const name of PASSED) process.on(name, pass);
  child.once('exit', () => PASSED.forEach((name) => process.off(name, pass)));
}

/** A shell stops a script only if the program itself died of the interrupt. If this returns, it gives a shell's status. */
export function dieOf(name: NodeJS.Signals): number {
  if (RAISED.has(name)) {
    libc().signal(constants.signals[name], SIG_DFL);
    process.kill(process.pid, name);
  }
  return 128 + constants.signals[name];
}
