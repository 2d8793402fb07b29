/** Starts each role from its home. A process loads the code of the role that it runs, and of no other. */
import { checkClientNames, unknownGuardWarnings } from './config/home/cross-checks.js';
import { readAwaitedGroup } from './config/home/awaited-group.js';
import { findGroup } from './config/home/group-store.js';
import { openHome, type Home, type Overrides } from './config/home/home.js';
import type { RunningClient, RunningNode } from './node/running.js';
import { supervise, type Supervised } from './node/start.js';
import type { GuardStatus, RelayStatus } from './node/status.js';
import type { Log } from './protocol/host/host.js';
import { createLog } from './system/log.js';

export interface Started<N extends RunningNode> extends Supervised<N> {
  /** Logs this at every level of the log, since a node that has gone cannot be asked. */
  readonly sayWhyItStops: (why: string) => void;
}

async function start<N extends RunningNode>(home: Home, run: (log: Log) => Promise<N>): Promise<Started<N>> {
  home.readGroup();
  const { logLevel: level, logFormat: format } = home.config;
  const log = createLog({ level, format });
  return {
    ...(await supervise(home, log, () => run(log))),
    sayWhyItStops: (why) => createLog({ level: 'info', format }).info(`the ${home.role} stops: ${why}`),
  };
}

export async function startRelayIn(
  dir: string,
  overrides: Overrides<'relay'> = {},
): Promise<Started<RunningNode<RelayStatus>>> {
  const home = openHome(dir, 'relay', overrides);
  home.warnings.push(...unknownGuardWarnings(home, home.readGroup()));
  return start(home, async (log) => (await import('./relay/node.js')).runRelay(home, log));
}

export async function startGuardIn(
  dir: string,
  overrides: Overrides<'guard'> = {},
): Promise<Started<RunningNode<GuardStatus>>> {
  const home = openHome(dir, 'guard', overrides);
  return start(home, async (log) => (await import('./guard/node.js')).runGuard(home, log));
}

export async function startClientIn(
  dir: string,
  overrides: Overrides<'client'> = {},
): Promise<Started<RunningClient>> {
  const home = openHome(dir, 'client', overrides);
  checkClientNames(home, home.readRoster());
  return start(home, async (log) => (await import('./client/node.js')).runClient(home, log));
}

/**
 * For a relay or guard that was told its group and has no file of it yet: listens until one comes, or until `stopped`.
 * Returns whether the role can be started, and at once for any other home.
 */
export async function receiveFirstFile(
  dir: string,
  role: 'relay' | 'guard',
  overrides: object,
  stopped: Promise<unknown>,
): Promise<boolean> {
  const home = role === 'relay' ? openHome(dir, role, overrides) : openHome(dir, role, overrides);
  const id = findGroup(home.dir) ? undefined : readAwaitedGroup(home.dir);
  if (!id) return true;
  const log = createLog({ level: home.config.logLevel, format: home.config.logFormat });
  const { awaitFirstFile } = await import('./node/first-file.js');
  const { node, stop } = await supervise(home, log, () => awaitFirstFile(home, id, log));
  const received = await Promise.race([node.finished?.then(() => true), stopped.then(() => false)]);
  await stop();
  return received === true;
}

export const START = { relay: startRelayIn, guard: startGuardIn, client: startClientIn };
