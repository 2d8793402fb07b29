/** The programs that the page's buttons start. None ends with the page. */
import { execFile, spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { messageOf, RunError } from '../../config/errors.js';

const PRIFI = fileURLToPath(new URL('../../../bin/prifi.js', import.meta.url));
const KEPT_LOG_LENGTH = 4000;

/** Resolves when the command has ended well, and rejects with its own cause and next step. */
export function runPrifi(word: string, dir: string, env: NodeJS.ProcessEnv): Promise<void> {
  const child = spawn(process.execPath, [PRIFI, word, '--home', dir], {
    env,
    detached: true,
    windowsHide: true,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let log = '';
  child.stderr.setEncoding('utf8').on('data', (more: string) => (log = (log + more).slice(-KEPT_LOG_LENGTH)));
  return new Promise((resolve, reject) => {
    const fail = (problem = 'It ended unexpectedly.', nextStep = 'Try again.'): void =>
      reject(new RunError(problem, nextStep));
    child.on('error', (error) => fail(messageOf(error)));
    child.on('close', (status) => {
      const [, problem, nextStep] = /^prifi: (.*)\n(.*)\n$(?![^])/m.exec(log) ?? [];
      if (status === 0) resolve();
      else fail(problem, nextStep);
    });
  });
}

/** False if the home has no service, or the system would not start it. */
export async function startService(dir: string): Promise<boolean> {
  try {
    const { jobFor, planFor } = await import('../service/job.js');
    const { files, start } = planFor(jobFor(dir));
    if (!existsSync(files[0].path)) return false;
    for (const [program, ...words] of start)
      await promisify(execFile)(program, words, { timeout: 30_000, windowsHide: true });
    return true;
  } catch {
    return false;
  }
}
