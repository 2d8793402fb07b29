/** The group as the administrator signed it. Reading and writing its file is the job of `config`. */

export const MAX_CLIENTS = 1024;
/** Of one schedule, and of one ticket. */
export const MAX_PSEUDONYMS = 1024;
export const MAX_TICKET_KEYS = 8;
export const MAX_GUARDS = 16;
export const MAX_CHANNELS = 8;
export const MAX_NAME_BYTES = 64;
export const MAX_ADDRESS_BYTES = 255;
/** Of the relay: inside the office besides its own, and outside. */
export const MAX_MORE_ADDRESSES = 4;
export const MAX_GROUP_FILE_BYTES = 512 * 1024;

export type Role = 'relay' | 'guard' | 'client';

export interface Party {
  /** Unique in the group, in Unicode form NFC, free of control characters. */
  readonly name: string;
  /** An Ed25519 identity key, unique in the group. */
  readonly key: Uint8Array;
  /** The serial at which the administrator last readmitted this party, or 0. It voids verdicts from before. */
  readonly readmitted: number;
}

/** A seat on the roster that waits for its member. `key` is the invitation's, and is never admitted as an identity. */
export interface Place extends Party {
  /** In seconds since 1970. From then on, a node accepts no first binding. */
  readonly expires: number;
}

/** Gives the place with the key `place` to the identity `key`. Both keys sign it. */
export interface Binding {
  readonly place: Uint8Array;
  readonly key: Uint8Array;
  readonly byInvitation: Uint8Array;
  readonly byMember: Uint8Array;
}

export interface Member extends Party {
  /** Set if the signed file holds only this member's place, and not yet its key. See `withBindings`. */
  readonly binding?: Binding;
}

/** A key that may sign for the group, with the signature of the one before it. See `succession.ts`. */
export interface Appointment {
  readonly key: Uint8Array;
  readonly signature: Uint8Array;
}

export interface Server extends Party {
  /** `host:port`, with an IPv6 host in brackets. */
  readonly address: string;
}

export interface Channel {
  readonly name: string;
  /** Bytes in a cell: a power of two from 128 to 4096. */
  readonly cellSize: number;
  /** Which equivocation protection the channel uses (R11): pairwise masks, or the tags of Protocol 5. */
  readonly lock: 'masks' | 'tags';
  /** The least time between rounds that carry no data and only offer slots to recently active pseudonyms. */
  readonly paceMs: number;
  /** The time between rounds in the first seconds in which nobody sends. */
  readonly idlePaceMs: number;
  /** The time between rounds after a minute in which nobody sent, unless the idle pace is slower. */
  readonly restingPaceMs: number;
  readonly epochSeconds: number;
  /** The time between epochs in which all clients drop their flows and start new lineages, or 0 for never. */
  readonly restartSeconds: number;
  /** The bits a second that answers and broadcasts may take up on the LAN, in millions; 0 for no limit. */
  readonly lanMbps: number;
  /** The relay sets its releases late enough for notices of lateness to stay under this rate (R19). */
  readonly lateNoticesPerHour: number;
  /** How long after a late arrival the pseudonyms that it addressed send nothing (R19). */
  readonly quietMs: number;
  /** How many pseudonyms each member has in an epoch (R20), unless `keysPerTicket` allows fewer. */
  readonly pseudonyms: number;
  /** The relay waits longer for a silent member whose loss would leave a live tunnel with fewer members than this. */
  readonly floor: number;
  /** The names of the clients that take part; all of them if undefined. */
  readonly members: readonly string[] | undefined;
}

/** For members who move. */
export interface Roaming {
  /** Further addresses of the relay in the office, from which a client joins all of its channels. */
  readonly insideAddresses: readonly string[];
  readonly outsideAddresses: readonly string[];
  /** The names of the only channels that a client joins over an outside address. */
  readonly outsideChannels: readonly string[];
}

export interface Group {
  /** `transcript('group', administrator, name)`: the same for every serial. */
  readonly id: Uint8Array;
  readonly name: string;
  readonly serial: number;
  /** The first administrator's key. It stays here after a spare key has taken over. */
  readonly administrator: Uint8Array;
  /** The spare keys that have taken over, in order. The last of them signed this file. */
  readonly successors: readonly Appointment[];
  readonly spare: Appointment | undefined;
  readonly relay: Server;
  readonly guards: readonly Server[];
  readonly clients: readonly Member[];
  readonly places: readonly Place[];
  readonly channels: readonly Channel[];
  readonly roaming: Roaming | undefined;
  readonly coverRequests: boolean;
  /** The signed bytes that all of the above was read from, as they travel over links. */
  readonly signed: Uint8Array;
}

export const CHANNEL_DEFAULTS: Channel = {
  name: 'main',
  cellSize: 256,
  lock: 'masks',
  paceMs: 4,
  idlePaceMs: 50,
  restingPaceMs: 500,
  epochSeconds: 300,
  restartSeconds: 0,
  lanMbps: 0,
  lateNoticesPerHour: 60,
  quietMs: 100,
  pseudonyms: 4,
  floor: 3,
  members: undefined,
};

export function rosterOf(group: Group, channel: Channel): readonly Member[] {
  const names = channel.members && new Set(channel.members);
  return names ? group.clients.filter((client) => names.has(client.name)) : group.clients;
}

/**
 * How many keys to shuffle every ticket of this channel holds. A large roster gets fewer than the setting, so that
 * all its tickets fit one schedule. That goes by the roster and not by who is present, which the relay could choose.
 */
export function keysPerTicket(group: Group, channel: Channel): number {
  const roster = channel.members?.length ?? group.clients.length + group.places.length;
  return Math.min(channel.pseudonyms, Math.floor(MAX_PSEUDONYMS / roster));
}
