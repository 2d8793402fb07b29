/** Starts each role from its home. A process loads the code of the role that it runs, and of no other. */
import { checkClientNames, unknownGuardWarnings } from './config/home/cross-checks.js';
import { openHome, type Home, type Overrides } from './config/home/home.js';
import type { RunningClient, RunningNode } from './node/running.js';
import { supervise, type Supervised } from './node/start.js';
import type { GuardStatus, RelayStatus } from './node/status.js';
import type { Log } from './protocol/host/host.js';
import { createLog } from './system/log.js';

function start<N extends RunningNode>(home: Home, run: (log: Log) => Promise<N>): Promise<Supervised<N>> {
  const log = createLog({ level: home.config.logLevel, format: home.config.logFormat });
  return supervise(home, log, () => run(log));
}

export async function startRelayIn(
  dir: string,
  overrides: Overrides<'relay'> = {},
): Promise<Supervised<RunningNode<RelayStatus>>> {
  const home = openHome(dir, 'relay', overrides);
  home.warnings.push(...unknownGuardWarnings(home, home.readGroup()));
  return start(home, async (log) => (await import('./relay/node.js')).runRelay(home, log));
}

export async function startGuardIn(
  dir: string,
  overrides: Overrides<'guard'> = {},
): Promise<Supervised<RunningNode<GuardStatus>>> {
  const home = openHome(dir, 'guard', overrides);
  return start(home, async (log) => (await import('./guard/node.js')).runGuard(home, log));
}

export async function startClientIn(
  dir: string,
  overrides: Overrides<'client'> = {},
): Promise<Supervised<RunningClient>> {
  const home = openHome(dir, 'client', overrides);
  checkClientNames(home, home.readGroup());
  return start(home, async (log) => (await import('./client/node.js')).runClient(home, log));
}

export const START = { relay: startRelayIn, guard: startGuardIn, client: startClientIn };
