/**
 * The verdicts that a node has checked and keeps: the exclusion that ends Protocol 4. A verdict stays in force
 * until a later group file readmits or removes the convicted party.
 */
import type { Group } from '../group/group.js';
import { equal, toHex } from '../wire/bytes.js';
import type { Conviction } from './evidence.js';

export interface Entry {
  readonly conviction: Conviction;
  readonly evidence: Uint8Array;
}

export function stands(conviction: Conviction, group: Group): boolean {
  const party = [group.relay, ...group.guards, ...group.clients].find(({ key }) =>
    equal(key, conviction.key),
  );
  return equal(conviction.groupId, group.id) && party !== undefined && party.readmitted <= conviction.serial;
}

export const describe = ({ role, accused, why, basis }: Conviction): string =>
  `${role} ${accused} was convicted, ${basis === 'proof' ? 'by a proof' : "on the relay's word"}: ${why}`;

/** Holds at most one verdict for each party, so the group's size bounds it. A proof replaces the relay's word. */
export class Verdicts {
  private readonly entries = new Map<string, Entry>();

  constructor(
    private group: Group,
    known: readonly Entry[],
    private readonly save: (entry: Entry) => void,
  ) {
    for (const entry of known) this.note(entry);
  }

  /** Saves the verdict and returns true, unless it is out of force or one as strong is already known. */
  add(entry: Entry): boolean {
    const isNew = this.note(entry);
    if (isNew) this.save(entry);
    return isNew;
  }

  private note(entry: Entry): boolean {
    const { conviction } = entry;
    const known = this.against(conviction.key)?.conviction;
    const stronger = !known || (known.basis === 'word' && conviction.basis === 'proof');
    if (!stronger || !stands(conviction, this.group)) return false;
    this.entries.set(toHex(conviction.key), entry);
    return true;
  }

  regroup(group: Group): void {
    this.group = group;
    for (const [key, { conviction }] of this.entries)
      if (!stands(conviction, group)) this.entries.delete(key);
  }

  against(key: Uint8Array): Entry | undefined {
    return this.entries.get(toHex(key));
  }

  all(): Entry[] {
    return [...this.entries.values()];
  }

  /** A verdict on the relay or a guard. Neither can be left out of a set-up, so the network stops (R1). */
  halting(): Conviction | undefined {
    return this.all().find(({ conviction }) => conviction.role !== 'client')?.conviction;
  }

  status(): Pick<Conviction, 'accused' | 'role' | 'basis' | 'why'>[] {
    return this.all().map(({ conviction: { accused, role, basis, why } }) => ({ accused, role, basis, why }));
  }
}
