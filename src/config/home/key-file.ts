/** A home's private key, with the role and name that it was made for. Nothing here can overwrite one. */
import { randomBytes } from 'node:crypto';
import { existsSync, statSync } from 'node:fs';
import { join, resolve, sep } from 'node:path';
import { Identity } from '../../protocol/crypto/identity.js';
import { MAX_ADDRESS_BYTES, MAX_NAME_BYTES, type Role } from '../../protocol/group/group.js';
import * as c from '../../protocol/wire/codec.js';
import { ProtocolError } from '../../protocol/wire/errors.js';
import { codeOf, ConfigError } from '../errors.js';
import { armour, unarmour } from '../parse/armour.js';
import { createFile, makeFolder, readText } from '../parse/files.js';

export interface Owner {
  readonly role: Role | 'administrator';
  /** For an administrator, the name of the group. */
  readonly name: string;
  /** Empty but for the relay and the guards. */
  readonly address: string;
  readonly identity: Identity;
}

const stored = c.struct({
  role: c.oneOf('relay', 'guard', 'client', 'administrator'),
  name: c.text(MAX_NAME_BYTES),
  address: c.text(MAX_ADDRESS_BYTES),
  seed: c.bytes32,
});

export const keyPath = (dir: string): string => join(dir, 'identity.key');

export function refuseExistingKey(dir: string): void {
  if (!existsSync(keyPath(dir))) return;
  const nextStep = 'Choose another folder with --home. "prifi card" prints the card of an existing node.';
  throw new ConfigError(`${dir} already holds a private key, and no command overwrites one.`, nextStep);
}

export function createKey(dir: string, owner: Omit<Owner, 'identity'>): Identity {
  refuseExistingKey(dir);
  makeFolder(dir);
  const seed = randomBytes(32);
  createFile(keyPath(dir), armour('PRIVATE KEY', c.encode(stored, { ...owner, seed })));
  return new Identity(seed);
}

export function readKey(dir: string, role?: Owner['role']): Owner {
  const path = keyPath(dir);
  const init = role === 'administrator' ? 'group init NAME' : `init ${role ?? 'client'} --name NAME`;
  const nextStep = `Point --home at the right folder, or make one with "prifi ${init}".`;
  // Not `existsSync`: a home that belongs to another user should say so, and not seem to be absent.
  const text = ((): string => {
    try {
      return readText(path, 16 * 1024);
    } catch (error) {
      if (!(error instanceof ConfigError) || !['ENOENT', 'ENOTDIR'].includes(codeOf(error.cause) ?? ''))
        throw error;
      throw new ConfigError(`${dir} is not a PriFi home: it has no identity.key.`, nextStep);
    }
  })();
  try {
    const { seed, ...owner } = c.decode(stored, unarmour('PRIVATE KEY', text, path));
    if (role !== undefined && owner.role !== role) {
      throw new ConfigError(
        `${dir} is the home of the ${owner.role} "${owner.name}", and no ${role}'s.`,
        nextStep,
      );
    }
    return { ...owner, identity: new Identity(seed) };
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
    throw new ConfigError(`${path} holds no key (${error.message}).`, 'Restore it from a backup.');
  }
}

/** The role of the node that runs in this home. */
export function nodeRoleOf(dir: string): Role {
  const { role } = readKey(dir);
  if (role !== 'administrator') return role;
  throw new ConfigError(
    `${dir} is an administrator's home, in which no node runs.`,
    'Try "prifi group show".',
  );
}

const ROAMING =
  'The home is in %APPDATA%, so Windows may copy its key to a server and to other machines. Stop PriFi, and move the folder to %LOCALAPPDATA%.';

const roams = (dir: string, { APPDATA }: NodeJS.ProcessEnv): boolean =>
  !!APPDATA &&
  resolve(dir)
    .toLowerCase()
    .startsWith(resolve(APPDATA).toLowerCase() + sep);

/** Windows has no modes: there a home is as private as the folder that it is in. */
export function permissionWarnings(dir: string, env = process.env, platform = process.platform): string[] {
  if (platform === 'win32') return roams(dir, env) ? [ROAMING] : [];
  const warnings: string[] = [];
  if (statSync(keyPath(dir)).mode & 0o077) {
    warnings.push(`The private key is readable by others. Run: chmod 600 "${keyPath(dir)}"`);
  }
  if (statSync(dir).mode & 0o022) warnings.push(`The home is writable by others. Run: chmod 700 "${dir}"`);
  return warnings;
}
