/** Where else members find the relay, and which channels they join from outside the office. */
import { list, struct, text, u8 } from '../wire/codec.js';
import { demand } from '../wire/errors.js';
import { MAX_ADDRESS_BYTES, MAX_CHANNELS, MAX_MORE_ADDRESSES, type Roaming } from './group.js';

const addresses = list(text(MAX_ADDRESS_BYTES), MAX_MORE_ADDRESSES);

/** In a group file, channels stand as their positions. */
export const StoredRoaming = struct({
  insideAddresses: addresses,
  outsideAddresses: addresses,
  outsideChannels: list(u8, MAX_CHANNELS),
});

type Stored = Omit<Roaming, 'outsideChannels'> & { readonly outsideChannels: readonly number[] };
type Named = readonly { readonly name: string }[];

export const storeRoaming = (roaming: Roaming, channels: Named): Stored => ({
  ...roaming,
  outsideChannels: roaming.outsideChannels.map((name) => channels.findIndex((each) => each.name === name)),
});

export const readRoaming = (stored: Stored, channels: Named): Roaming => ({
  ...stored,
  outsideChannels: stored.outsideChannels.map((position) => {
    const channel = channels[position];
    demand(channel, 'invalid', 'the group file opens a channel to the outside that it does not have');
    return channel.name;
  }),
});
