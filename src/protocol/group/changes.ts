/**
 * Which new group files a running network can take in its stride. Every node decides this from the two files alone, so
 * a link that stays open or closes says nothing about its client's traffic or settings (R14).
 */
import { equal } from '../wire/bytes.js';
import { rosterOf, type Group } from './group.js';

/**
 * Whether links and histories outlast the step to `next`. Messages, broadcast ports and histories know a channel by its
 * position, so no channel may move, and only the relay that began a history can sign it on. A position that gets a
 * new name is the same channel, renamed.
 */
export function keepsLinks(current: Group, next: Group): boolean {
  const moved = next.channels.some(({ name }, index) =>
    current.channels.some((old, oldIndex) => old.name === name && oldIndex !== index),
  );
  return !moved && equal(current.relay.key, next.relay.key);
}

/** The positions of the channels that admit the client with this key, in rising order. */
export const channelsOpenTo = (group: Group, key: Uint8Array): number[] =>
  group.channels.flatMap((channel, index) =>
    rosterOf(group, channel).some((client) => equal(client.key, key)) ? [index] : [],
  );

/**
 * Whether one client's link outlasts it too. A client that names no channel carries on the first that admits it, and
 * flows never move to another (R14). So a client whose first channel changes starts afresh, even if it does name one:
 * by staying it would show the relay that it does.
 */
export const keepsLinkOf = (key: Uint8Array, current: Group, next: Group): boolean =>
  keepsLinks(current, next) && channelsOpenTo(current, key)[0] === channelsOpenTo(next, key)[0];

/** Those of these channels that a client joins from outside the office, in the same order. */
export const openFromOutside = (group: Group, channels: readonly number[]): number[] =>
  channels.filter((index) =>
    group.roaming?.outsideChannels.some((name) => name === group.channels[index]?.name),
  );

/** From outside, any change in a client's channels could change which of them carries. */
export function keepsOutsideLinkOf(key: Uint8Array, current: Group, next: Group): boolean {
  const channelsIn = (group: Group): string => openFromOutside(group, channelsOpenTo(group, key)).join();
  return channelsIn(current) === channelsIn(next);
}
