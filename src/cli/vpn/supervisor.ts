/** Starts, finds and stops the process of `supervisor-process.ts`. A command stops it before it changes anything. */
import { fork } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, messageOf, RunError } from '../../config/errors.js';
import { remove } from '../../system/remove.js';
import { VPN_FOLDER } from '../../transport/vpn-bypass.js';
import type { Outcome } from './gateway-process.js';

/** Its process id, and its start time: an id alone may have passed to another program. */
const RECORD = join(VPN_FOLDER, 'supervisor');
const START_MS = 60_000;
const POLITE_MS = 3000;
const POLL_MS = 20;

function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

/** Undefined once the process has ended. See proc_pid_stat(5). */
function startTimeOf(pid: number): string | undefined {
  const stat = readOrEmpty(`/proc/${pid}/stat`);
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields[0] === 'Z' ? undefined : fields[19];
}

export function findSupervisor(): number | undefined {
  const [pid, started] = readOrEmpty(RECORD).split(' ');
  return started !== undefined && startTimeOf(Number(pid)) === started ? Number(pid) : undefined;
}

/** It leads a process group, which also holds the gateway and any tool that it is running. */
function signalGroup(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(-pid, signal);
  } catch (error) {
    if (codeOf(error) !== 'ESRCH') throw error;
  }
}

export async function stopSupervisor(): Promise<void> {
  const pid = findSupervisor();
  if (pid !== undefined) {
    const children = readOrEmpty(`/proc/${pid}/task/${pid}/children`).split(' ').filter(Boolean).map(Number);
    const allEnded = async (): Promise<boolean> => {
      const running = (): boolean => [pid, ...children].some((each) => startTimeOf(each) !== undefined);
      const deadline = performance.now() + POLITE_MS;
      while (running() && performance.now() < deadline) await sleep(POLL_MS);
      return !running();
    };
    signalGroup(pid, 'SIGTERM');
    if (!(await allEnded())) {
      signalGroup(pid, 'SIGKILL');
      await allEnded();
    }
  }
  remove(RECORD);
}

/** Resolves once the gateway runs, or in a pause once the supervisor does. */
export async function startSupervisor(): Promise<void> {
  const script = new URL('supervisor-process.js', import.meta.url);
  const env = { PATH: process.env.PATH };
  const child = fork(script, { detached: true, stdio: 'ignore', cwd: '/', env, execArgv: [] });
  if (child.pid !== undefined) writeFileSync(RECORD, `${child.pid} ${startTimeOf(child.pid) ?? ''}`);
  const { problem } = await new Promise<Outcome>((resolve) => {
    setTimeout(resolve, START_MS, { problem: 'it does not answer' }).unref();
    child.once('message', resolve).on('error', (error) => resolve({ problem: messageOf(error) }));
    child.once('exit', () => resolve({ problem: 'its supervisor ended' }));
  });
  if (child.connected) child.disconnect();
  child.unref();
  if (problem === undefined) return;
  throw new RunError(
    `The gateway did not start: ${problem}.`,
    'Check that /dev/net/tun exists ("modprobe tun"), and that PriFi has its optional packages.',
  );
}
