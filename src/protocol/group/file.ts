/**
 * The signed form of a group. A `Group` comes only from `openGroup`, so whoever holds one knows that its
 * administrator signed it and that it keeps the rules. Whether that administrator is the pinned one is for
 * `judgeUpdate` to say.
 */
import { verifySignature, type Identity } from '../crypto/identity.js';
import { transcript } from '../crypto/transcript.js';
import { concat, copy, equal } from '../wire/bytes.js';
import * as c from '../wire/codec.js';
import { demand } from '../wire/errors.js';
import { checkSettings, listSettings, SettingList, settingsOf } from './added-settings.js';
import {
  MAX_ADDRESS_BYTES,
  MAX_CHANNELS,
  MAX_CLIENTS,
  MAX_GROUP_FILE_BYTES,
  MAX_GUARDS,
  MAX_NAME_BYTES,
  type Group,
} from './group.js';
import { readRoaming, StoredRoaming, storeRoaming } from './roaming.js';
import { groupProblem, type GroupDescription } from './rules.js';
import { checkAppointments, keepsLine, lineOf, MAX_SUCCESSORS, signerOf } from './succession.js';

const SIGNATURE_BYTES = 64;

const name = c.text(MAX_NAME_BYTES);
const party = { name, key: c.bytes32, readmitted: c.u32 };
const server = c.struct({ ...party, address: c.text(MAX_ADDRESS_BYTES) });
const channel = c.struct({
  name,
  cellSize: c.u16,
  lock: c.oneOf('masks', 'tags'),
  paceMs: c.u32,
  idlePaceMs: c.u32,
  epochSeconds: c.u32,
  restartSeconds: c.u32,
  lanMbps: c.mapped(
    c.u32,
    (kbps) => kbps / 1000,
    (mbps) => Math.round(mbps * 1000),
  ),
  // Members are stored as indices into `clients` and then `places`. As names, the largest group would exceed the file's size limit.
  members: c.optional(c.list(c.u16, MAX_CLIENTS)),
});
const fields = {
  administrator: c.bytes32,
  name,
  serial: c.u32,
  relay: server,
  guards: c.list(server, MAX_GUARDS),
  clients: c.list(c.struct(party), MAX_CLIENTS),
  channels: c.list(channel, MAX_CHANNELS),
  coverRequests: c.flag,
};
const appointment = c.struct({ key: c.bytes32, signature: c.bytes64 });
const second = { ...fields, settings: SettingList };
const third = {
  ...second,
  places: c.list(c.struct({ ...party, expires: c.u32 }), MAX_CLIENTS),
  successors: c.list(appointment, MAX_SUCCESSORS),
  spare: c.optional(appointment),
  roaming: c.optional(StoredRoaming),
};
const body = c.union({ first: [1, fields], second: [2, second], third: [3, third] });
const VERSIONS: readonly unknown[] = [1, 2, 3];

/** Whether releases that know only version 1 of the file can read this one. */
export const isFirstVersion = (group: Group): boolean => group.signed[0] === 1;

export const groupIdOf = ({ administrator, name }: Pick<Group, 'administrator' | 'name'>): Uint8Array =>
  transcript('group', administrator, name);

function demandRules(description: GroupDescription): void {
  const problem = groupProblem(description);
  demand(problem === undefined, 'invalid', problem ?? '');
}

/**
 * Writes the lowest version that holds the description, so that nodes that are not yet upgraded can read the file for as
 * long as possible. Throws `ProtocolError` for a description that breaks a rule.
 */
export function signGroup(description: GroupDescription, signer: Identity): Group {
  demandRules(description);
  const { clients, places = [], successors = [], spare, administrator = signer.publicKey } = description;
  const positions = new Map([...clients, ...places].map((client, index) => [client.name, index]));
  const settings = listSettings(description.channels);
  const roaming = description.roaming && storeRoaming(description.roaming, description.channels);
  const needsThird = places.length > 0 || successors.length > 0 || (spare ?? roaming) !== undefined;
  const bytes = c.encode(body, {
    ...description,
    ...{ settings, places, successors, spare, roaming },
    type: needsThird ? 'third' : settings.length > 0 ? 'second' : 'first',
    administrator: successors.length > 0 ? administrator : signer.publicKey,
    channels: description.channels.map((each) => ({
      ...each,
      members: each.members?.flatMap((member) => positions.get(member) ?? []),
    })),
  });
  return openGroup(concat([bytes, signer.sign(transcript('group-file', bytes))]));
}

/** Throws only `ProtocolError`, and keeps no reference to its input. */
export function openGroup(input: Uint8Array): Group {
  demand(input.length <= MAX_GROUP_FILE_BYTES, 'oversized', 'the group file is too large');
  demand(input.length > SIGNATURE_BYTES, 'malformed', 'the group file is cut short');
  const signed = copy(input);
  const bytes = signed.subarray(0, -SIGNATURE_BYTES);
  demand(
    VERSIONS.includes(bytes[0]),
    'unsupported',
    'the group file has a version that this release cannot read',
  );
  const content = c.decode(body, bytes);
  const { administrator, name, serial, relay, guards, clients, channels, coverRequests } = content;
  const { settings, places, successors, spare, roaming } = {
    ...{ settings: [], places: [], successors: [], spare: undefined, roaming: undefined },
    ...content,
  };
  const genuine = verifySignature(
    signerOf({ administrator, successors }),
    transcript('group-file', bytes),
    signed.subarray(bytes.length),
  );
  demand(genuine, 'invalid', "the administrator's signature does not match the group file");
  checkSettings(settings, channels.length);

  const nameAt = (position: number): string => {
    const client = clients[position] ?? places[position - clients.length];
    demand(client, 'invalid', 'a channel lists a member that is no client');
    return client.name;
  };
  const group: Group = {
    id: groupIdOf(content),
    name,
    serial,
    administrator,
    successors,
    spare,
    relay,
    guards,
    clients,
    places,
    channels: channels.map((each, index) => ({
      ...each,
      ...settingsOf(settings, index),
      members: each.members?.map(nameAt),
    })),
    roaming: roaming && readRoaming(roaming, channels),
    coverRequests,
    signed,
  };
  demandRules(group);
  checkAppointments(group);
  return group;
}

export type Update = 'newer' | 'drops-guard' | 'not-newer' | 'foreign';

/**
 * Compares a group file with the one in use. Removing a guard may remove the only honest one, so that case is
 * reported apart and needs the user's consent (R1). Guards are compared by key: the same name with a new key
 * counts as a removal. A file that lacks a spare key which the one in use names is `foreign`, whoever signed it.
 */
export function judgeUpdate(current: Group, next: Group): Update {
  if (!equal(current.id, next.id)) return 'foreign';
  if (next.serial <= current.serial) return 'not-newer';
  if (!keepsLine(lineOf(current), next)) return 'foreign';
  const kept = current.guards.every((guard) => next.guards.some(({ key }) => equal(key, guard.key)));
  return kept ? 'newer' : 'drops-guard';
}
