/** The administrator's home. Its `pin.json` records the last serial signed, so that no serial is signed twice. */
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Identity } from '../../protocol/crypto/identity.js';
import { signGroup } from '../../protocol/group/file.js';
import type { Group } from '../../protocol/group/group.js';
import { groupProblem, type GroupDescription } from '../../protocol/group/rules.js';
import { equal } from '../../protocol/wire/bytes.js';
import { ConfigError } from '../errors.js';
import { findGroup, groupPath, pinGroup, readGroupFile, readPin } from '../home/group-store.js';
import { createKey, permissionWarnings, readKey } from '../home/key-file.js';
import { createFile, readText, replaceFile } from '../parse/files.js';
import { Draft } from './description-edits.js';
import { descriptionText, MAX_DESCRIPTION_BYTES, type GroupSettings } from './description.js';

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
    createKey(dir, { role: 'administrator', name, address: '' });
    const home = new AdminHome(dir);
    if (!existsSync(home.descriptionPath)) createFile(home.descriptionPath, descriptionText(settings));
    return home;
  }

  nextSerial(): number {
    const path = groupPath(this.dir);
    const last = readPin(this.dir) ?? (existsSync(path) ? readGroupFile(path) : undefined);
    return (last?.serial ?? 0) + 1;
  }

  lastSigned(): Group | undefined {
    return findGroup(this.dir);
  }

  draft(): Draft {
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

  /** Signs the description under the next serial, and keeps the result. It must equal `previewed`, if that is given. */
  sign(previewed?: Group): Group {
    const group = this.preview();
    if (previewed && !equal(group.signed, previewed.signed)) {
      throw new ConfigError('The group changed meanwhile, so nothing was signed.', 'Sign again.');
    }
    pinGroup(this.dir, group);
    return group;
  }

  /** What `sign` would make. It uses up no serial, so it must never be written anywhere. */
  preview(): Group {
    const { relay, guard, client, channel, roaming, coverRequests } = this.draft().description();
    if (!relay || guard.length === 0) {
      const role = relay ? 'guard' : 'relay';
      const nextStep = `Run "prifi init ${role}" on that machine, and "prifi group add CARD" here.`;
      throw new ConfigError(`${this.descriptionPath}: the group has no ${role}.`, nextStep);
    }
    const last = this.lastSigned();
    if (!last && readPin(this.dir)?.spares) {
      const problem = `${groupPath(this.dir)} is missing, and nodes refuse a file without the spare key that it names.`;
      throw new ConfigError(problem, "Copy it back from any node's home.");
    }
    const description: GroupDescription = {
      ...(last && { administrator: last.administrator, successors: last.successors, spare: last.spare }),
      name: this.name,
      serial: this.nextSerial(),
      relay,
      guards: guard,
      clients: client,
      channels: channel,
      roaming,
      coverRequests,
    };
    const problem = groupProblem(description);
    if (problem) throw new ConfigError(`${this.descriptionPath}: ${problem}.`, 'Correct it and sign again.');
    return signGroup(description, this.identity);
  }
}
