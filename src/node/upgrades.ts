/** Which nodes must be upgraded before a link can be made, for the log, the status and `prifi doctor`. */
import { LINK_VERSION } from '../protocol/crypto/labels.js';
import type { Role } from '../protocol/group/group.js';
import type { Log } from '../protocol/host/host.js';
import { RELEASE } from '../system/release.js';
import type { UpgradeStatus } from './status.js';

export interface Named {
  readonly role: Role;
  readonly name: string;
}

/** Names the older of this node and a peer that speaks the version `theirs`. */
export function upgradeFor(own: Named, peer: Named, theirs: number): UpgradeStatus {
  const ours = { ...own, version: LINK_VERSION, text: `this ${own.role}` };
  const other = { ...peer, version: theirs, text: `the ${peer.role} "${peer.name}"` };
  const [older, newer] = theirs < LINK_VERSION ? [other, ours] : [ours, other];
  const why =
    `PriFi must be upgraded on ${older.text}: it speaks version ${older.version}, ` +
    `and ${newer.text} speaks version ${newer.version}.`;
  return { role: older.role, name: older.name, why };
}

/** Diallers try again every few seconds, so a peer that has not been refused for this long has gone. */
const FORGET_MS = 60_000;

/**
 * Holds one entry for each peer, and logs it once. Callers report only peers that have proved a key of the group file,
 * so strangers can neither fill it nor put a member's name in it.
 */
export class Upgrades {
  private readonly entries = new Map<string, { upgrade: UpgradeStatus; seenAt: number }>();

  constructor(
    private readonly own: Named,
    private readonly log: Log,
    private readonly now: () => number,
  ) {}

  refused(peer: Named, theirs: number): UpgradeStatus {
    this.forgetOld();
    const upgrade = upgradeFor(this.own, peer, theirs);
    if (!this.entries.has(peer.name)) this.log.warn(upgrade.why);
    this.entries.set(peer.name, { upgrade, seenAt: this.now() });
    return upgrade;
  }

  linked(peer: Named): void {
    this.entries.delete(peer.name);
  }

  status(): { version: string; upgrades: UpgradeStatus[] } {
    this.forgetOld();
    return { version: RELEASE, upgrades: [...this.entries.values()].map(({ upgrade }) => upgrade) };
  }

  private forgetOld(): void {
    const oldest = this.now() - FORGET_MS;
    for (const [name, { seenAt }] of this.entries) if (seenAt < oldest) this.entries.delete(name);
  }
}
