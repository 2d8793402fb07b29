/**
 * What makes a group valid. The signer and every reader apply the same rules, so a file that was signed also
 * opens. Signed files outlive releases: a rule may be loosened, never tightened.
 */
import { toHex, utf8 } from '../wire/bytes.js';
import {
  MAX_ADDRESS_BYTES,
  MAX_CHANNELS,
  MAX_CLIENTS,
  MAX_GUARDS,
  MAX_MORE_ADDRESSES,
  MAX_NAME_BYTES,
  MAX_TICKET_KEYS,
  type Channel,
  type Group,
} from './group.js';
import { firstSerialOf, MAX_SUCCESSORS } from './succession.js';

/** What most groups lack. `administrator` counts only with `successors`: otherwise it is whoever signs. */
type Extras = 'places' | 'administrator' | 'successors' | 'spare' | 'roaming';
export type GroupDescription = Omit<Group, 'id' | 'signed' | Extras> & Partial<Pick<Group, Extras>>;

export const MAX_SERIAL = 2 ** 32 - 1;
export const MAX_EXPIRY = 2 ** 32 - 1;
export const CELL_SIZES = [128, 256, 512, 1024, 2048, 4096] as const;
export const CHANNEL_RANGES = {
  paceMs: [0, 60_000],
  idlePaceMs: [1, 60_000],
  // Clients time requests out by the idle pace alone. This stays below the shortest gap that they take for a stall.
  restingPaceMs: [1, 3000],
  epochSeconds: [1, 86_400],
  restartSeconds: [0, 604_800],
  lateNoticesPerHour: [1, 3600],
  quietMs: [50, 10_000],
  pseudonyms: [1, MAX_TICKET_KEYS],
  floor: [2, MAX_CLIENTS],
} as const;
export const MAX_LAN_MBPS = 1_000_000;

/**
 * Control characters, lone surrogates, and characters that hide or reorder text. The last are listed one by one:
 * a Unicode class can grow with a new Node.js, which would make a signed file invalid.
 */
export const UNPRINTABLE = /[\p{Cc}\p{Cs}\u061c\u200b\u200e\u200f\u2028-\u202e\u2066-\u2069\ufeff]/u;

export function nameProblem(name: string): string | undefined {
  if (name === '') return 'is empty';
  if (utf8(name).length > MAX_NAME_BYTES) return `is longer than ${MAX_NAME_BYTES} bytes`;
  if (UNPRINTABLE.test(name)) return 'holds a control character';
  if (name !== name.trim()) return 'begins or ends with a space';
  if (name !== name.normalize('NFC')) return 'is not in Unicode form NFC';
  return undefined;
}

/** The parts of `host:port`, an IPv6 host without its brackets; undefined if it is no such thing. */
export function splitAddress(address: string): { host: string; port: number } | undefined {
  if (address.length > MAX_ADDRESS_BYTES) return undefined;
  const [, v6, zone = '', name, digits] =
    /^(?:\[([\da-f:.]+)(%[\w.-]+)?\]|([\w-]+(?:\.[\w-]+)*\.?)):(\d{1,5})$/i.exec(address) ?? [];
  const port = Number(digits);
  if (!(port <= 0xffff)) return undefined;
  if (v6 !== undefined) return URL.canParse(`ws://[${v6}]`) ? { host: v6 + zone, port } : undefined;
  if (name === undefined) return undefined;
  // Accept a numeric host only as four plain octets: resolvers read "10.1" as 10.0.0.1 and "010.0.0.1" as
  // 8.0.0.1.
  const octet = '(25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)';
  if (/^[\d.]+$/.test(name) && !new RegExp(`^(${octet}\\.){3}${octet}$`).test(name)) return undefined;
  return { host: name, port };
}

const within = (value: number, min: number, max: number): boolean =>
  Number.isInteger(value) && value >= min && value <= max;

function repeated(values: readonly string[]): string | undefined {
  const seen = new Set<string>();
  return values.find((value) => seen.size === seen.add(value).size);
}

function* channelProblems(channel: Channel, clients: ReadonlySet<string>): Generator<string> {
  const problem = nameProblem(channel.name);
  if (problem) yield `a name that ${problem}`;
  if (!CELL_SIZES.some((size) => size === channel.cellSize)) yield 'a cell size that is not allowed';
  for (const field of Object.keys(CHANNEL_RANGES) as (keyof typeof CHANNEL_RANGES)[]) {
    const [min, max] = CHANNEL_RANGES[field];
    if (!within(channel[field], min, max)) yield `${field} outside ${min} to ${max}`;
  }
  if (channel.idlePaceMs < channel.paceMs) yield 'an idle pace that is faster than its pace';
  if (channel.lanMbps !== 0 && !(channel.lanMbps >= 0.001 && channel.lanMbps <= MAX_LAN_MBPS)) {
    yield `a LAN rate that is neither 0 nor from 0.001 to ${MAX_LAN_MBPS}`;
  }
  const members = channel.members ?? [];
  for (const name of members) if (!clients.has(name)) yield `the member "${name}", which is no client`;
  const twice = repeated(members);
  if (twice !== undefined) yield `the member "${twice}" twice`;
}

function* roamingProblems({ roaming, relay, channels }: GroupDescription): Generator<string> {
  if (!roaming) return;
  const { insideAddresses, outsideAddresses, outsideChannels } = roaming;
  const addresses = [...insideAddresses, ...outsideAddresses];
  if (Math.max(insideAddresses.length, outsideAddresses.length) > MAX_MORE_ADDRESSES)
    yield `the relay has at most ${MAX_MORE_ADDRESSES} further addresses inside, and as many outside`;
  for (const address of addresses) {
    if (!splitAddress(address)?.port) yield "one of the relay's further addresses is not HOST:PORT";
  }
  const twice = repeated([relay.address, ...addresses]);
  if (twice !== undefined) yield `the relay has the address ${twice} twice`;
  for (const name of outsideChannels) {
    if (!channels.some((each) => each.name === name))
      yield `outside_channels names "${name}", which is no channel`;
  }
  if (repeated(outsideChannels) !== undefined) yield 'outside_channels names a channel twice';
  if (outsideAddresses.length > 0 && outsideChannels.length === 0)
    yield 'the relay has outside addresses, but outside_channels names no channel for them';
}

function* problems(group: GroupDescription): Generator<string> {
  const { relay, guards, channels, places = [], successors = [], spare } = group;
  const clients = [...group.clients, ...places];
  const parties = [relay, ...guards, ...clients];
  if (!within(group.serial, 1, MAX_SERIAL)) yield 'the serial is out of range';
  if (successors.length + (spare ? 1 : 0) > MAX_SUCCESSORS) yield 'the group has had too many spare keys';
  if (group.serial < firstSerialOf(successors.length)) yield "the serial is an earlier administrator's";
  if (spare && group.serial >= firstSerialOf(successors.length + 1)) yield "the serial is the spare key's";
  for (const { name, expires } of places) {
    if (!within(expires, 0, MAX_EXPIRY)) yield `the invitation of "${name}" has no valid expiry`;
  }
  if (!within(guards.length, 1, MAX_GUARDS)) yield `a group has 1 to ${MAX_GUARDS} guards`;
  if (!within(channels.length, 1, MAX_CHANNELS)) yield `a group has 1 to ${MAX_CHANNELS} channels`;
  if (clients.length > MAX_CLIENTS) yield `a group has at most ${MAX_CLIENTS} clients`;
  for (const { name } of [group, ...parties]) {
    const problem = nameProblem(name);
    if (problem) yield `a name ${problem}`;
  }
  const name = repeated(parties.map((party) => party.name));
  if (name !== undefined) yield `two parties are named "${name}"`;
  const owners = new Map<string, string>();
  for (const party of parties) {
    if (party.key.length !== 32) yield `the key of "${party.name}" is not 32 bytes long`;
    const owner = owners.get(toHex(party.key));
    if (owner !== undefined) yield `"${owner}" and "${party.name}" have the same key`;
    owners.set(toHex(party.key), party.name);
    if (!within(party.readmitted, 0, group.serial)) yield `"${party.name}" is readmitted at a serial to come`;
  }
  for (const server of [relay, ...guards]) {
    if (!splitAddress(server.address)?.port) yield `the address of "${server.name}" is not HOST:PORT`;
  }
  if ((splitAddress(relay.address)?.port ?? 0) + channels.length > 0x10000) {
    yield "the relay's port leaves no room for one broadcast port a channel";
  }
  const clientNames = new Set(clients.map((client) => client.name));
  for (const channel of channels) {
    for (const problem of channelProblems(channel, clientNames)) {
      yield `the channel "${channel.name}" has ${problem}`;
    }
  }
  const channel = repeated(channels.map((each) => each.name));
  if (channel !== undefined) yield `two channels are named "${channel}"`;
  yield* roamingProblems(group);
}

/** The first rule that the group breaks. A group with too few clients to run breaks none. */
export function groupProblem(group: GroupDescription): string | undefined {
  const [first] = problems(group);
  return first;
}
