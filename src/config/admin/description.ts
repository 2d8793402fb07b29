/**
 * `group.toml`, the administrator's description of a group. It holds all that is signed but the group's name
 * and serial, which are not the administrator's to edit. While a group is being put together it may lack parts.
 */
import {
  CHANNEL_DEFAULTS,
  MAX_CHANNELS,
  MAX_CLIENTS,
  MAX_GUARDS,
  MAX_MORE_ADDRESSES,
  type Channel,
  type Group,
  type Party,
  type Place,
  type Roaming,
  type Server,
} from '../../protocol/group/group.js';
import {
  CELL_SIZES,
  CHANNEL_RANGES,
  MAX_EXPIRY,
  MAX_LAN_MBPS,
  MAX_SERIAL,
} from '../../protocol/group/rules.js';
import { keyText, publicKey, type Card } from '../parse/card.js';
import { readToml, tomlValue } from '../parse/toml.js';
import * as v from '../parse/values.js';

/** The lists have singular names, since each is read from the file's heading of that name, such as `[[guard]]`. */
export interface Description {
  readonly coverRequests: boolean;
  readonly channel: readonly Channel[];
  readonly relay: Server | undefined;
  readonly roaming: Roaming | undefined;
  readonly guard: readonly Server[];
  readonly client: readonly Party[];
  readonly invited: readonly Place[];
}

export const MAX_DESCRIPTION_BYTES = 2 * 2 ** 20;

const party: v.Checks<Party> = {
  name: v.name,
  key: publicKey,
  readmitted: v.withDefault(v.integer(0, MAX_SERIAL), 0),
};
const server = v.table<Server>({ ...party, address: v.publicAddress });

export const timeText = (seconds: number): string =>
  new Date(1000 * seconds).toISOString().replace('.000', '');

const time: v.Check<number> = (value) => {
  const given = typeof value === 'string' && /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$/.test(value);
  const seconds = given ? Date.parse(value) / 1000 : NaN;
  return seconds >= 0 && seconds <= MAX_EXPIRY
    ? seconds
    : v.expected('a time in quotes, such as "2030-01-31T12:00:00Z"', value);
};

const ranged = (field: keyof typeof CHANNEL_RANGES): v.Check<number> =>
  v.withDefault(v.integer(CHANNEL_RANGES[field][0], CHANNEL_RANGES[field][1]), CHANNEL_DEFAULTS[field]);

const rate: v.Check<number> = (value) =>
  typeof value === 'number' && (value === 0 || (value >= 0.001 && value <= MAX_LAN_MBPS))
    ? value
    : v.expected(`0, or a number from 0.001 to ${MAX_LAN_MBPS}`, value);

const channel = v.table<Channel>({
  name: v.name,
  cellSize: v.withDefault<number>(v.oneOf(...CELL_SIZES), CHANNEL_DEFAULTS.cellSize),
  lock: v.withDefault(v.oneOf('masks', 'tags'), CHANNEL_DEFAULTS.lock),
  paceMs: ranged('paceMs'),
  idlePaceMs: ranged('idlePaceMs'),
  restingPaceMs: ranged('restingPaceMs'),
  epochSeconds: ranged('epochSeconds'),
  restartSeconds: ranged('restartSeconds'),
  lanMbps: v.withDefault(rate, CHANNEL_DEFAULTS.lanMbps),
  lateNoticesPerHour: ranged('lateNoticesPerHour'),
  quietMs: ranged('quietMs'),
  pseudonyms: ranged('pseudonyms'),
  floor: ranged('floor'),
  members: v.optional(v.list(v.name, MAX_CLIENTS)),
});

const moreAddresses = v.withDefault<readonly string[]>(v.list(v.publicAddress, MAX_MORE_ADDRESSES), []);
const roaming = v.table<Roaming>({
  insideAddresses: moreAddresses,
  outsideAddresses: moreAddresses,
  outsideChannels: v.withDefault<readonly string[]>(v.list(v.name, MAX_CHANNELS), []),
});

const repeated =
  <T>(heading: string, check: v.Check<T>, max: number): v.Check<readonly T[]> =>
  (value = []) =>
    Array.isArray(value)
      ? v.list(check, max)(value)
      : v.expected('a list of tables', value, `Begin each with [[${heading}]], in double brackets.`);

const description = v.versioned(
  v.table<Description>({
    coverRequests: v.withDefault(v.boolean, false),
    channel: repeated('channel', channel, MAX_CHANNELS),
    relay: v.optional(server),
    roaming: v.optional(roaming),
    guard: repeated('guard', server, MAX_GUARDS),
    client: repeated('client', v.table<Party>(party), MAX_CLIENTS),
    invited: repeated('invited', v.table<Place>({ ...party, expires: time }), MAX_CLIENTS),
  }),
);

export const parseDescription = (text: string, path: string): Description =>
  readToml(text, path, description);

const CHANNEL_NOTES: Readonly<Record<keyof Channel, string>> = {
  name: 'Users choose a channel by this name.',
  cellSize: `Bytes in a cell: ${CELL_SIZES.join(', ')}.`,
  lock: 'Protection against a relay that tells clients different things: "masks", or the slower "tags".',
  paceMs: 'The least time between rounds that only poll open flows.',
  idlePaceMs: 'The time between rounds in the first seconds in which nobody sends.',
  restingPaceMs:
    'The same after a quiet minute, if slower. Longer saves battery, and a first request waits up to this long.',
  epochSeconds: 'How often all clients change their keys.',
  restartSeconds: 'How often all connections end together, which hides newcomers among everyone. 0: never.',
  lanMbps: 'The most that the channel may take of the LAN, in Mbit/s. 0: no limit.',
  lateNoticesPerHour:
    'How often a reply may reach a member late. Fewer is safer, and makes all replies wait longer.',
  quietMs: 'How long those whose reply was late then send nothing, so that their reaction does not show.',
  pseudonyms: 'How many personas one member can use at once. More make each change of keys slower.',
  floor:
    'The relay waits longer for a silent member if connections would be left hidden among fewer than this.',
  members: 'The clients that take part. Without this line, all do.',
};

function channelText(settings: Partial<Channel>): string {
  const samples = { ...CHANNEL_DEFAULTS, members: ['laptop-1', 'laptop-2'] };
  const lines = (Object.keys(CHANNEL_NOTES) as (keyof Channel)[]).map((key) => {
    const set = key === 'name' || settings[key] !== undefined;
    const line = `${v.snakeCase(key)} = ${tomlValue(settings[key] ?? samples[key])}`;
    return `# ${CHANNEL_NOTES[key]}\n${set ? '' : '# '}${line}\n`;
  });
  return `\n[[channel]]\n${lines.join('')}`;
}

export interface GroupSettings {
  readonly channels?: readonly Partial<Channel>[];
  readonly coverRequests?: boolean;
}

export function descriptionText({ channels = [{}], coverRequests = false }: GroupSettings): string {
  return `# The description of a PriFi group. Edit it here or with "prifi group", then run "prifi group publish".
version = 1

# Lets the relay publish recent destinations, for idle clients to visit as cover. Every member sees that list.
cover_requests = ${String(coverRequests)}

# Each channel runs on its own, at its own pace. Repeat the block for more, up to ${MAX_CHANNELS}.
# A client carries traffic on one channel, by default the first that lists it.
${channels.map(channelText).join('')}
# The relay, the guards and the clients follow. "prifi group add" writes them from their cards.
`;
}

const readmittedText = (serial: number): string => (serial > 0 ? `readmitted = ${serial}\n` : '');

export const placeText = ({ name, key, expires, readmitted }: Place): string =>
  `\n[[invited]]\nname = ${tomlValue(name)}\nkey = "${keyText(key)}"\nexpires = "${timeText(expires)}"\n${readmittedText(readmitted)}`;

export function entryText({ role, name, address, key }: Card, readmitted = 0): string {
  const heading = role === 'relay' ? '[relay]' : `[[${role}]]`;
  const where = role === 'client' ? '' : `address = ${tomlValue(address)}\n`;
  return `\n${heading}\nname = ${tomlValue(name)}\n${where}key = "${keyText(key)}"\n${readmittedText(readmitted)}`;
}

/** The description that gives this signed file again. Only the settings that differ from the defaults are set. */
export function descriptionOf(group: Group): string {
  const { channels, coverRequests, relay, roaming, guards, clients, places } = group;
  const changed = (channel: Channel): Partial<Channel> =>
    Object.fromEntries(
      Object.entries(channel).filter(([key, value]) => value !== CHANNEL_DEFAULTS[key as keyof Channel]),
    );
  return [
    descriptionText({ channels: channels.map(changed), coverRequests }),
    entryText({ ...relay, role: 'relay' }, relay.readmitted),
    roaming
      ? `\n[roaming]\n${Object.entries(roaming)
          .map(([key, value]) => `${v.snakeCase(key)} = ${tomlValue(value)}\n`)
          .join('')}`
      : '',
    ...guards.map((guard) => entryText({ ...guard, role: 'guard' }, guard.readmitted)),
    ...clients.map((client) => entryText({ ...client, role: 'client', address: '' }, client.readmitted)),
    ...places.map(placeText),
  ].join('');
}
