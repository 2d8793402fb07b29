/**
 * A node's home: all that a role may read from or write to the disk. It has no way to store an epoch's secrets
 * (R4).
 */
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import type { Identity } from '../../protocol/crypto/identity.js';
import { type Binding, type Group, type Party, type Role } from '../../protocol/group/group.js';
import { withBindings } from '../../protocol/invitation/binding.js';
import { equal } from '../../protocol/wire/bytes.js';
import type { Card } from '../parse/card.js';
import { createFile } from '../parse/files.js';
import { configText, readConfig } from '../settings/config-file.js';
import type { ConfigOf, Overrides } from '../settings/settings.js';
import { readBindings, saveBindings } from './binding-store.js';
import { readEvidence, saveEvidence, type SavedEvidence } from './evidence-store.js';
import { findGroup, readGroup, readGroupAsync, saveGroup } from './group-store.js';
import { createKey, keyPath, permissionWarnings, readKey } from './key-file.js';
import { readState, writeState, type NodeState } from './state.js';

export type {
  ClientConfig,
  ConfigOf,
  ExitConfig,
  GuardConfig,
  Overrides,
  RelayConfig,
} from '../settings/settings.js';

export interface Home<R extends Role = Role> {
  readonly dir: string;
  readonly role: R;
  readonly identity: Identity;
  /** As the group file had it when the home was opened, or else as on the node's card. */
  readonly name: string;
  readonly config: ConfigOf<R>;
  /** Sentences for the owner. `readEvidence` adds to them. */
  readonly warnings: string[];
  /** Reads the disk anew, and checks the file against the pin. */
  readGroup(): Group;
  /** The same, for a node whose rounds have begun. */
  readGroupAsync(): Promise<Group>;
  /** Does nothing unless the serial is higher than any before. */
  saveGroup(group: Group): Promise<void>;
  /** `readGroup`, with each place that this home holds a binding for as a client. */
  readRoster(): Group;
  readBindings(): readonly Binding[];
  saveBindings(bindings: readonly Binding[]): Promise<void>;
  /** Returns the path. Replaces evidence of the same name. */
  saveEvidence(name: string, bytes: Uint8Array): Promise<string>;
  readEvidence(): SavedEvidence[];
  readState(): NodeState;
  writeState(state: NodeState): void;
}

export const configPath = (dir: string): string => join(dir, 'config.toml');

/**
 * In a domain, `%APPDATA%` is copied to a server and to every machine where the user logs in, and a key in it goes
 * along. Earlier releases put the home there, so it is still used if it alone has a key.
 */
function windowsHome(env: NodeJS.ProcessEnv): string {
  const local = join(env.LOCALAPPDATA || join(homedir(), 'AppData', 'Local'), 'prifi');
  const roaming = join(env.APPDATA || join(homedir(), 'AppData', 'Roaming'), 'prifi');
  return existsSync(keyPath(roaming)) && !existsSync(keyPath(local)) ? roaming : local;
}

/** The home of a call that names none. */
export function defaultHome(env = process.env, platform = process.platform): string {
  if (env.PRIFI_HOME) return env.PRIFI_HOME;
  if (platform === 'win32') return windowsHome(env);
  if (platform === 'darwin') return join(homedir(), 'Library', 'Application Support', 'prifi');
  return join(env.XDG_CONFIG_HOME || join(homedir(), '.config'), 'prifi');
}

/** The group's entry for this key in this role. */
export function entryOf(
  group: Group,
  role: Role,
  key: Uint8Array,
): (Party & { address?: string }) | undefined {
  const parties = { relay: [group.relay], guard: group.guards, client: group.clients }[role];
  return parties.find((party) => equal(party.key, key));
}

/** Keeps a `config.toml` that is already there, as after the loss of a key. */
export function createHome<R extends Role>(
  dir: string,
  owner: { role: R; name: string; address: string },
  settings?: Overrides<R>,
): Card {
  const identity = createKey(dir, owner);
  if (!existsSync(configPath(dir))) createFile(configPath(dir), configText(owner.role, settings));
  return { ...owner, key: identity.publicKey };
}

/** Also opens a home that has joined no group yet, or whose key is not in its group. */
export function openHome<R extends Role>(folder: string, role: R, overrides: Overrides<R> = {}): Home<R> {
  const dir = resolve(folder);
  const owner = readKey(dir, role);
  const group = findGroup(dir);
  const entry = group && entryOf(withBindings(group, readBindings(dir)), role, owner.identity.publicKey);
  const warnings = permissionWarnings(dir);
  return {
    dir,
    role,
    identity: owner.identity,
    name: entry?.name ?? owner.name,
    config: readConfig(configPath(dir), role, entry?.address ?? owner.address, overrides),
    warnings,
    readGroup: () => readGroup(dir),
    readGroupAsync: () => readGroupAsync(dir),
    saveGroup: (next) => saveGroup(dir, next),
    readRoster: () => withBindings(readGroup(dir), readBindings(dir)),
    readBindings: () => readBindings(dir),
    saveBindings: (bindings) => saveBindings(dir, bindings),
    saveEvidence: (name, bytes) => saveEvidence(dir, name, bytes),
    readEvidence: () =>
      readEvidence(dir, (warning) => {
        if (!warnings.includes(warning)) warnings.push(warning);
      }),
    readState: () => readState(dir),
    writeState: (state) => writeState(dir, state),
  };
}
