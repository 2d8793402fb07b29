/** The way to a peer, tried with a probe: it checks the pinned key and our admission, and makes no link. */
import type { Home } from '../../config/home/home.js';
import type { UpgradeStatus } from '../../node/status.js';
import { upgradeFor } from '../../node/upgrades.js';
import type { Group, Server } from '../../protocol/group/group.js';
import { probe, type DialProblem } from '../../transport/link/dial.js';
import { note, ok, problem, type Finding } from './finding.js';

type Wording = Record<DialProblem['kind'], readonly [title: string, mend: string]>;

const COMMON = {
  'wrong-key': [
    'Wrong pinned key',
    'Check the address. If that node has a new key, "prifi join" a newer group file from the administrator. If not, something is posing as it: tell the administrator.',
  ],
  version: ['Another version', 'Install the same release of PriFi on both machines.'],
  other: ['Not a PriFi node', 'Check the address, and that no proxy or sign-in page is in the way.'],
} as const;

const tryPeer = (home: Home, group: Group, peer: Server, address: string): Promise<DialProblem | undefined> =>
  probe({ address, expect: peer.key, identity: home.identity, groupId: group.id });

export const mustUpgrade = (check: Finding['check'], { role, name, why }: UpgradeStatus): Finding =>
  problem(
    check,
    why,
    `Install the latest PriFi on the ${role} "${name}", and start it again. Its files stay as they are.`,
  );

export async function checkRelay(home: Home<'client'>, group: Group): Promise<Finding> {
  const address = home.config.relay ?? group.relay.address;
  const fault = await tryPeer(home, group, group.relay, address);
  if (!fault) return ok('relay', `The relay at ${address} holds the pinned key and admits this client.`);
  if (fault.theirs !== undefined)
    return mustUpgrade('relay', upgradeFor(home, { ...group.relay, role: 'relay' }, fault.theirs));
  const wording: Wording = {
    ...COMMON,
    unreachable: [
      'Relay unreachable',
      `Check that you are on its network, that "prifi relay" runs there, and that its firewall lets TCP in to ${address}.`,
    ],
    'not-admitted': [
      "Not on the relay's roster",
      'Ask the administrator to add your card ("prifi card"), sign, and run "prifi join" with the new file on the relay.',
    ],
  };
  const [title, mend] = wording[fault.kind];
  return problem('relay', `${title}: ${fault.detail}.`, mend);
}

export async function checkGuard(home: Home<'relay'>, group: Group, guard: Server): Promise<Finding> {
  const address = home.config.guardAddresses[guard.name] ?? guard.address;
  const fault = await tryPeer(home, group, guard, address);
  if (!fault) return ok('guard', `The guard "${guard.name}" holds the pinned key and admits this relay.`);
  if (fault.theirs !== undefined)
    return mustUpgrade('guard', upgradeFor(home, { ...guard, role: 'guard' }, fault.theirs));
  const wording: Wording = {
    ...COMMON,
    unreachable: [
      'Guard away',
      `Ask its keeper to start "prifi guard" and to let TCP in to ${address}. If it is gone for good, remove it from the group.`,
    ],
    'not-admitted': ["Not on the guard's roster", 'Ask its keeper to "prifi join" the latest group file.'],
  };
  const [title, mend] = wording[fault.kind];
  return problem('guard', `${title}: "${guard.name}", ${fault.detail}.`, mend);
}

/**
 * A guard dials its own public address. It admits only the relay, so being refused by a listener that holds its
 * own key shows that the address leads to it.
 */
export async function checkOwnAddress(home: Home<'guard'>, group: Group, own: Server): Promise<Finding> {
  const fault = await tryPeer(home, group, own, own.address);
  if (!fault || fault.kind === 'not-admitted') return ok('guard', `${own.address} leads to this guard.`);
  if (fault.kind === 'unreachable') {
    return note(
      'guard',
      `This guard cannot reach its own address (${fault.detail}). Behind NAT that is usual.`,
    );
  }
  if (fault.kind === 'version') {
    const text = `The running guard is of another release than this command: ${fault.detail}.`;
    return problem('version', text, 'Stop the guard, and start it again with the latest PriFi.');
  }
  const mend = 'Point that address at this guard, or have the administrator change it in the group file.';
  return problem('guard', `${COMMON[fault.kind][0]}: ${fault.detail}.`, mend);
}
