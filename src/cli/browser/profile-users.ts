/**
 * Finds the processes that run on a profile. A browser that starts itself again, after an update or to shed an
 * administrator's rights, is no longer the command's child, and may hold none of its pipes.
 */
import { execFile } from 'node:child_process';
import { open, readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { codeOf } from '../../config/errors.js';

const LISTING = { timeout: 30_000, maxBuffer: 64 << 20, windowsHide: true };
const WINDOWS_LISTING =
  '[Console]::OutputEncoding = [Text.UTF8Encoding]::new($false); ' +
  "Get-CimInstance Win32_Process | ForEach-Object { '{0} {1}' -f $_.ProcessId, $_.CommandLine }";

/** One line for each process: its id, and then its command line. */
async function listProcesses(): Promise<string[]> {
  if (process.platform === 'linux') {
    const lines = [];
    for (const pid of (await readdir('/proc')).filter((name) => /^\d+$/.test(name))) {
      // It may have ended since the folder was read.
      const words = await readFile(`/proc/${pid}/cmdline`, 'utf8').catch(() => '');
      lines.push(`${pid} ${words.replaceAll('\0', ' ')}`);
    }
    return lines;
  }
  const powershell = `${process.env.SystemRoot ?? 'C:\\Windows'}\\System32\\WindowsPowerShell\\v1.0\\powershell.exe`;
  const [program, args] =
    process.platform === 'win32'
      ? [powershell, ['-NoProfile', '-NonInteractive', '-Command', WINDOWS_LISTING]]
      : ['/bin/ps', ['-A', '-ww', '-o', 'pid=', '-o', 'args=']];
  return (await promisify(execFile)(program, args, LISTING)).stdout.split(/\r?\n/);
}

/** Only a browser's own flags count, since these processes may be ended: not an editor that has the folder open. */
export function usersAmong(processes: readonly string[], profile: string): number[] {
  // The name alone, which is random: a browser may spell the way to it differently.
  const name = profile.split(/[\\/]/).at(-1) ?? profile;
  const isUser = (line: string): boolean =>
    line
      .replaceAll('"', '')
      .split(/ (?=-)/)
      .some((flag) => /^(?:--user-data-dir=|--?profile )/.test(flag) && flag.includes(name));
  return processes
    .filter(isUser)
    .map((line) => parseInt(line, 10))
    .filter((pid) => pid > 1);
}

export const usersOf = async (profile: string): Promise<number[]> =>
  usersAmong(await listProcesses(), profile);

/** A Firefox that has restarted on Windows names no profile in its command line, but keeps this file to itself. */
export async function isLocked(profile: string): Promise<boolean> {
  if (process.platform !== 'win32') return false;
  try {
    await (await open(join(profile, 'parent.lock'))).close();
    return false;
  } catch (error) {
    return codeOf(error) === 'EBUSY';
  }
}
