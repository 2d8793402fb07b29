/**
 * Notices members that lose their place without having been away. A relay that searches for a sender does that to one
 * member after another, and watches whose flows die. It cannot be prevented, since a bad network looks the same, but
 * the user can be told. It changes nothing that the client sends.
 */
import type { Membership } from './lineage.js';

/** A member that is back within this time was not away. */
const AWAY_MS = 30_000;
const WARN = { losses: 3, withinMs: 10 * 60_000 };

export class PlaceWatch {
  private members: ReadonlySet<string> = new Set();
  /** When each member that has just gone was last there. */
  private readonly gone = new Map<string, number>();
  private losses: number[] = [];

  suspicious(now: number): boolean {
    return this.losses.length >= WARN.losses && now - (this.losses[0] ?? 0) < WARN.withinMs;
  }

  opened({ members, continuing }: Membership, now: number): void {
    for (const [name, since] of this.gone) if (now - since > AWAY_MS) this.gone.delete(name);
    const returned = [...members].filter(
      (name) => !continuing.has(name) && (this.gone.delete(name) || this.members.has(name)),
    );
    // When nobody continues, the relay has started again or the whole LAN was down, which singles out no one.
    if (returned.length > 0 && continuing.size > 0) this.losses = [...this.losses, now].slice(-WARN.losses);
    for (const name of this.members) if (!members.has(name)) this.gone.set(name, now);
    this.members = members;
  }
}
