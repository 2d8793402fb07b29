/**
 * The list that ends a group file of version 2: the settings that version 1 has no field for. Each has a number, so a
 * later release can add one without another version of the file.
 */
import { list, struct, u16, u32, u8, type Value } from '../wire/codec.js';
import { demand } from '../wire/errors.js';
import type { Channel } from './group.js';

/**
 * `unlisted` is what a file means when it does not list the setting. Neither it nor `id` may ever change, even if the
 * default for new groups does: nodes of different releases must read one file alike.
 */
export const ADDED_SETTINGS = [
  { id: 1, field: 'lateNoticesPerHour', unlisted: 60 },
  { id: 2, field: 'quietMs', unlisted: 100 },
  { id: 3, field: 'pseudonyms', unlisted: 4 },
  { id: 4, field: 'floor', unlisted: 3 },
  { id: 5, field: 'restingPaceMs', unlisted: 500 },
] as const satisfies readonly { id: number; field: keyof Channel; unlisted: number }[];

type Added = Pick<Channel, (typeof ADDED_SETTINGS)[number]['field']>;

/** In place of a channel's number, this marks a setting of the whole group. There is none yet. */
const WHOLE_GROUP = 0xff;
const MAX_ENTRIES = 1024;

export const SettingList = list(struct({ channel: u8, id: u16, value: u32 }), MAX_ENTRIES);
export type SettingList = Value<typeof SettingList>;

export const listSettings = (channels: readonly Channel[]): SettingList =>
  channels.flatMap((settings, channel) =>
    ADDED_SETTINGS.filter(({ field, unlisted }) => settings[field] !== unlisted).map(({ id, field }) => ({
      channel,
      id,
      value: settings[field],
    })),
  );

/**
 * Refuses a list that is out of order or has an unknown setting. Skipping one is not safe: a client that runs with
 * other settings than the rest stands out among them.
 */
export function checkSettings(entries: SettingList, channels: number): void {
  let last = -1;
  for (const { channel, id } of entries) {
    const place = channel * 2 ** 16 + id;
    demand(place > last, 'invalid', 'the group file lists a setting twice or out of order');
    last = place;
    const known = channel !== WHOLE_GROUP && ADDED_SETTINGS.some((setting) => setting.id === id);
    demand(known, 'unsupported', 'the group file has a setting that this release does not know');
    demand(channel < channels, 'invalid', 'the group file has a setting for no channel');
  }
}

export const settingsOf = (entries: SettingList, channel: number): Added =>
  Object.fromEntries(
    ADDED_SETTINGS.map(({ id, field, unlisted }) => [
      field,
      entries.find((entry) => entry.channel === channel && entry.id === id)?.value ?? unlisted,
    ]),
  ) as Added;
