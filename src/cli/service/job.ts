/** Finds out what a service for one home must run, and as whom, and picks this system's plan for it. */
import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { homedir, userInfo } from 'node:os';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ConfigError, RunError } from '../../config/errors.js';
import { defaultHome } from '../../config/home/home.js';
import { nodeRoleOf } from '../../config/home/key-file.js';
import { isRoot } from '../../config/parse/ownership.js';
import { launchdPlan } from './launchd.js';
import { suffixFor, type Job, type Plan } from './plan.js';
import { systemdPlan } from './systemd.js';
import { taskSchedulerPlan } from './task-scheduler.js';

function ownerOf(home: string): Job['owner'] {
  const { uid } = statSync(home);
  const { stdout, status } = spawnSync('id', ['-un', String(uid)], { encoding: 'utf8' });
  return { uid, name: status === 0 ? stdout.trim() : String(uid) };
}

export function jobFor(folder: string): Job {
  const home = resolve(folder);
  const role = nodeRoleOf(home);
  const root = resolve(fileURLToPath(new URL('../../..', import.meta.url)));
  // No service file can hold a control character. Windows would replace what stands between two `%`.
  const unfit = process.platform === 'win32' ? /\p{Cc}|%.*%/u : /\p{Cc}/u;
  const bad = [home, root, process.execPath].find((path) => unfit.test(path));
  if (bad !== undefined)
    throw new ConfigError(
      `A service cannot use the path ${bad}.`,
      'Move it to a folder with a plainer name.',
    );
  // A service that root installs must not take the name of a unit that the package ships.
  const plain = !isRoot() && home === resolve(defaultHome({ ...process.env, PRIFI_HOME: undefined }));
  return {
    role,
    home,
    suffix: plain ? '' : suffixFor(home),
    node: process.execPath,
    root,
    user: userInfo().username,
    userFolder: homedir(),
    owner: isRoot() ? ownerOf(home) : undefined,
    env: process.env,
  };
}

export function planFor(job: Job): Plan {
  if (process.platform === 'linux') return systemdPlan(job);
  if (process.platform === 'darwin') return launchdPlan(job, userInfo().uid);
  if (process.platform === 'win32') return taskSchedulerPlan(job);
  throw new RunError(
    `PriFi knows no way to start by itself on ${process.platform}.`,
    `Have the system run "prifi ${job.role}".`,
  );
}
