/**
 * Settings that name things in the group. A name that matches nothing stops the start, since a client that
 * guessed would carry traffic on another channel, or wait for ever for a buddy.
 */
import { rosterOf, type Group } from '../../protocol/group/group.js';
import { ConfigError } from '../errors.js';
import { suggestion } from '../parse/values.js';
import { configPath, entryOf, type Home } from './home.js';

function demandKnown(
  home: Home,
  setting: string,
  names: readonly string[],
  kind: string,
  all: readonly { name: string }[],
): void {
  const known = all.map(({ name }) => name);
  const unknown = names.find((name) => !known.includes(name));
  if (unknown === undefined) return;
  const some = known.slice(0, 16).join(', ') + (known.length > 16 ? ', ...' : '');
  throw new ConfigError(
    `The setting ${setting} names "${unknown}", which is no ${kind}.`,
    `${suggestion(unknown, known) ?? `There are: ${some || 'none'}.`} Change the flag, or ${configPath(home.dir)}.`,
  );
}

export function checkClientNames(home: Home<'client'>, group: Group): void {
  // Skip these checks for a client that is not on the roster: its status reports that, which matters more.
  const own = entryOf(group, 'client', home.identity.publicKey);
  if (!own) return;
  const { channel, coverChannels = [], buddies } = home.config;
  const channels = group.channels.filter((each) => rosterOf(group, each).includes(own));
  const kind = `channel that lists "${own.name}"`;
  demandKnown(home, 'channel', channel === undefined ? [] : [channel], kind, channels);
  demandKnown(home, 'cover_channels', coverChannels, kind, channels);
  demandKnown(home, 'buddies', buddies, 'client of the group', [...group.clients, ...group.places]);
}

/** Only a warning: the removal of a guard must not keep the relay from starting. */
export function unknownGuardWarnings(home: Home<'relay'>, group: Group): string[] {
  return Object.keys(home.config.guardAddresses)
    .filter((name) => !group.guards.some((guard) => guard.name === name))
    .map((name) => `guard_addresses names "${name}", which is no guard of the group.`);
}
