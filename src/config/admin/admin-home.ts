/** The administrator's home. Its `pin.json` records the last serial signed, so that no serial is signed twice. */
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Identity } from '../../protocol/crypto/identity.js';
import { groupIdOf, signGroup } from '../../protocol/group/file.js';
import type { Group, Server } from '../../protocol/group/group.js';
import { groupProblem, type GroupDescription } from '../../protocol/group/rules.js';
import { appoint, signerOf, signersOf, takeOver } from '../../protocol/group/succession.js';
import { equal } from '../../protocol/wire/bytes.js';
import { ConfigError } from '../errors.js';
import {
  checkAgainstPin,
  findGroup,
  groupPath,
  isPinned,
  pinGroup,
  readGroupFile,
  readPin,
} from '../home/group-store.js';
import { createKey, permissionWarnings, readKey } from '../home/key-file.js';
import { createFile, readText, replaceFile } from '../parse/files.js';
import { Draft } from './description-edits.js';
import { descriptionOf, descriptionText, MAX_DESCRIPTION_BYTES, type GroupSettings } from './description.js';

/** What is to be signed, if it is not just the stored description. */
export interface Changes {
  /** It is stored when it is signed. */
  readonly draft?: Draft;
  /** A key to appoint as the spare. */
  readonly spare?: Uint8Array;
}

export class AdminHome {
  readonly dir: string;
  readonly name: string;
  readonly identity: Identity;
  readonly descriptionPath: string;
  readonly warnings: readonly string[];

  constructor(folder: string) {
    this.dir = resolve(folder);
    ({ name: this.name, identity: this.identity } = readKey(this.dir, 'administrator'));
    this.descriptionPath = join(this.dir, 'group.toml');
    this.warnings = permissionWarnings(this.dir);
  }

  /** Keeps a description that is already there, as after the loss of the key. */
  static create(dir: string, name: string, settings: GroupSettings = {}): AdminHome {
    const home = AdminHome.createSpare(dir, name);
    if (!existsSync(home.descriptionPath)) createFile(home.descriptionPath, descriptionText(settings));
    return home;
  }

  /** A key alone. It gets a description when it takes over. */
  static createSpare(dir: string, name: string): AdminHome {
    createKey(dir, { role: 'administrator', name, address: '' });
    return new AdminHome(dir);
  }

  get hasDescription(): boolean {
    return existsSync(this.descriptionPath);
  }

  groupId(): Uint8Array {
    return groupIdOf(readPin(this.dir) ?? { administrator: this.identity.publicKey, name: this.name });
  }

  /** The last that was signed, or 0. */
  lastSerial(): number {
    const path = groupPath(this.dir);
    return (readPin(this.dir) ?? (existsSync(path) ? readGroupFile(path) : undefined))?.serial ?? 0;
  }

  nextSerial(): number {
    const last = this.lastSigned();
    return last && this.isSpareOf(last) ? takeOver(last).serial : this.lastSerial() + 1;
  }

  /** After `recover`, the file that was recovered from. */
  lastSigned(): Group | undefined {
    return findGroup(this.dir);
  }

  isSpareOf({ spare }: Group): boolean {
    return spare !== undefined && equal(spare.key, this.identity.publicKey);
  }

  draft(): Draft {
    if (!this.hasDescription) {
      throw new ConfigError(
        `${this.descriptionPath} is missing.`,
        'Rebuild it with "prifi group recover FILE", or, for a spare key, "prifi group take-over FILE".',
      );
    }
    return new Draft(readText(this.descriptionPath, MAX_DESCRIPTION_BYTES), this.descriptionPath);
  }

  /** All of `change` is saved, or none of it. */
  edit<T>(change: (draft: Draft) => T): T {
    const draft = this.draft();
    const result = change(draft);
    draft.description();
    replaceFile(this.descriptionPath, draft.text);
    return result;
  }

  /**
   * Makes `group`, which this key has signed or is the spare of, the last signed file, and rebuilds the description from
   * it. Returns where another description that was there has been put.
   */
  recover(group: Group, source: string): string | undefined {
    const own = this.identity.publicKey;
    if (group.name !== this.name || !(equal(signerOf(group), own) || this.isSpareOf(group))) {
      const replaced = signersOf(group).some((key) => equal(key, own));
      throw new ConfigError(
        replaced
          ? `${source} shows that a spare key has taken over from this one.`
          : `${source} is not signed by this home's key for "${this.name}", and does not name it as the spare.`,
        'Check the file and --home. The latest file is group.prifi-group in the home of any node.',
      );
    }
    const pin = readPin(this.dir);
    if (pin && isPinned(pin, group) && group.serial < pin.serial) {
      throw new ConfigError(
        `${source} has serial ${group.serial}, and this home has already signed or recovered ${pin.serial}.`,
        `Use the latest file: ${groupPath(this.dir)}, or the one in the home of any node.`,
      );
    }
    if (pin) checkAgainstPin(pin, group, source);
    const text = descriptionOf(group);
    const old = this.hasDescription ? readText(this.descriptionPath, MAX_DESCRIPTION_BYTES) : text;
    const kept = old === text ? undefined : `${this.descriptionPath}.${Date.now()}.old`;
    if (kept) createFile(kept, old);
    replaceFile(this.descriptionPath, text);
    pinGroup(this.dir, group);
    return kept;
  }

  /** Signs the description under the next serial, and keeps the result. It must equal `previewed`, if that is given. */
  sign(previewed?: Group, changes: Changes = {}): Group {
    const { draft } = changes;
    const group = this.preview(changes);
    if (
      (previewed && !equal(group.signed, previewed.signed)) ||
      (draft && draft.original !== this.draft().original)
    ) {
      throw new ConfigError('The group changed meanwhile, so nothing was signed.', 'Sign again.');
    }
    if (draft && draft.text !== draft.original) replaceFile(this.descriptionPath, draft.text);
    pinGroup(this.dir, group);
    return group;
  }

  /** The relay of a description that has all that a group needs. */
  relayIn(draft: Draft): Server {
    const { relay, guard } = draft.description();
    if (relay && guard.length > 0) return relay;
    const role = relay ? 'guard' : 'relay';
    const nextStep = `Run "prifi init ${role}" on that machine, and "prifi group add CARD" here.`;
    throw new ConfigError(`${this.descriptionPath}: the group has no ${role}.`, nextStep);
  }

  /** What `sign` would make. It uses up no serial, so it must never be written anywhere. */
  preview({ draft = this.draft(), spare }: Changes = {}): Group {
    const { guard, client, invited, channel, roaming, coverRequests } = draft.description();
    const relay = this.relayIn(draft);
    const description: GroupDescription = {
      ...this.succession(spare),
      name: this.name,
      serial: this.nextSerial(),
      relay,
      guards: guard,
      clients: client,
      places: invited,
      channels: channel,
      roaming,
      coverRequests,
    };
    const problem = groupProblem(description);
    if (problem) throw new ConfigError(`${this.descriptionPath}: ${problem}.`, 'Correct it and sign again.');
    return signGroup(description, this.identity);
  }

  /** Who signs the next file, and who is its spare. */
  private succession(
    newSpare: Uint8Array | undefined,
  ): Pick<Group, 'administrator' | 'successors' | 'spare'> {
    const last = this.lastSigned();
    if (!last && readPin(this.dir)?.spares) {
      const problem = `${groupPath(this.dir)} is missing, and nodes refuse a file without the spare key that it names.`;
      throw new ConfigError(problem, "Copy it back from any node's home.");
    }
    const first = { administrator: this.identity.publicKey, successors: [], spare: undefined };
    const { administrator, successors, spare } =
      last && this.isSpareOf(last) ? takeOver(last) : (last ?? first);
    const signers = { name: this.name, administrator, successors };
    if (!newSpare || (spare && equal(spare.key, newSpare))) return { ...signers, spare };
    if (spare) {
      throw new ConfigError(
        'The group already has a spare key. Only that key can name another, or a thief of this one could.',
        'Let it take over with "prifi group take-over FILE", and appoint the new one there.',
      );
    }
    if (signersOf(signers).some((key) => equal(key, newSpare))) {
      throw new ConfigError(
        'That key has already signed for the group.',
        'Make another with "prifi group init NAME --spare".',
      );
    }
    return { ...signers, spare: appoint(signers, newSpare, this.identity) };
  }
}
