/** The checks of each role, in the order in which a node meets its troubles. */
import { checkClientNames, unknownGuardWarnings } from '../../config/home/cross-checks.js';
import { entryOf, openHome, type Home } from '../../config/home/home.js';
import { explain } from '../../node/causes.js';
import { ask, NotRunning } from '../../node/control-requests.js';
import type { Status } from '../../node/status.js';
import { rosterOf, type Group, type Role } from '../../protocol/group/group.js';
import { equal } from '../../protocol/wire/bytes.js';
import { checkHearing, checkSending } from './broadcast.js';
import { note, ok, problem, type Finding } from './finding.js';
import { checkGuard, checkOwnAddress, checkRelay, mustUpgrade } from './peers.js';
import { checkPort } from './ports.js';
import { checkTiming } from './timing.js';

type Findings = AsyncGenerator<Finding, void>;

export async function statusOf({ dir }: Pick<Home, 'dir'>): Promise<Status | undefined> {
  try {
    return await ask(dir, 'status');
  } catch (error) {
    if (error instanceof NotRunning) return undefined;
    throw error;
  }
}

function checkRoster({ role, name, identity }: Home, group: Group): Finding {
  const file = `the group "${group.name}", serial ${group.serial}`;
  return entryOf(group, role, identity.publicKey)
    ? ok('roster', `The ${role} "${name}" is in ${file}.`)
    : problem(
        'roster',
        `Not on the roster: this ${role}'s key is not in ${file}.`,
        'Send what "prifi card" prints to the administrator, and "prifi join" the file that comes back.',
      );
}

/** What every role is asked. A running node holds its ports, so those are tried only without one. */
async function* common(
  home: Home,
  group: Group,
  ports: readonly (readonly [setting: string, address: string])[],
): AsyncGenerator<Finding, Status | undefined> {
  yield ok('files', 'The key, the settings and the group file are sound.');
  yield checkRoster(home, group);
  const status = await statusOf(home);
  if (status?.state === 'ready') yield ok('node', `The ${home.role} is running and ready.`);
  if (!status) for (const [setting, address] of ports) yield await checkPort(setting, address);
  return status;
}

/** A client never dials a guard, so it knows only what the relay has told it. */
function guardsSeenBy(status: Status | undefined, group: Group): Finding {
  for (const { name } of group.guards) {
    const { reason, nextStep } = explain('client', 'guard-away', name);
    if (status?.reason === reason)
      return problem('guard', `Guard away: the relay is waiting for "${name}".`, nextStep);
  }
  return status?.state === 'ready'
    ? ok('guard', 'Every guard is taking part.')
    : note('guard', 'The guards were not checked: only the relay dials them.');
}

/** A listener cannot probe those who dial it, so it knows their versions only from its running node. */
const upgradesSeenBy = (status: Status | undefined): Finding[] =>
  (status?.upgrades ?? []).map((upgrade) => mustUpgrade('version', upgrade));

async function* client(dir: string): Findings {
  const home = openHome(dir, 'client');
  const group = home.readRoster();
  checkClientNames(home, group);
  home.readState();
  const status = yield* common(home, group, [['socks', home.config.socks]]);
  if (status?.role === 'client') yield* checkTiming(status);
  const relay = await checkRelay(home, group);
  yield relay;
  if (relay.result !== 'ok') return;
  yield guardsSeenBy(status, group);
  const wanted = status?.role === 'client' ? status.channel : home.config.channel;
  const channel = group.channels.findIndex((each) =>
    wanted ? each.name === wanted : rosterOf(group, each).some(({ name }) => name === home.name),
  );
  if (channel >= 0) yield await checkHearing(home, group, channel, () => statusOf(home));
  else yield problem('roster', 'No channel lists this client.', 'Ask the administrator to add it to one.');
}

async function* relay(dir: string): Findings {
  const home = openHome(dir, 'relay');
  const group = home.readGroup();
  const { listen, alsoListen, dashboard } = home.config;
  const status = yield* common(home, group, [
    ['listen', listen],
    ...alsoListen.map((address) => ['also_listen', address] as const),
    ...(dashboard === 'off' ? [] : [['dashboard', dashboard] as const]),
  ]);
  yield* unknownGuardWarnings(home, group).map((warning) => note('files', warning));
  const guards = await Promise.all(group.guards.map((guard) => checkGuard(home, group, guard)));
  yield* guards;
  yield* upgradesSeenBy(status).filter(({ text }) => !guards.some((finding) => finding.text === text));
  yield await checkSending(home.config, status);
}

async function* guard(dir: string): Findings {
  const home = openHome(dir, 'guard');
  const group = home.readGroup();
  const status = yield* common(home, group, [['listen', home.config.listen]]);
  yield* upgradesSeenBy(status);
  const own = group.guards.find(({ key }) => equal(key, home.identity.publicKey));
  if (status && own) yield await checkOwnAddress(home, group, own);
}

export const EXAMINE: Readonly<Record<Role, (dir: string) => Findings>> = { client, relay, guard };
