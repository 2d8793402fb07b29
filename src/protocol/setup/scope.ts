/**
 * The group and channel that a set-up belongs to: the inputs of Protocol 1. Every signature and proof of the
 * set-up covers `id`, so none can be replayed in another group or channel.
 */
import { transcript } from '../crypto/transcript.js';
import type { Channel, Group } from '../group/group.js';
import { equal } from '../wire/bytes.js';

export interface Scope {
  /** Covers the group, the channel, the layout of its answers, the relay, and all guards in order (R1). */
  readonly id: Uint8Array;
  readonly relay: Uint8Array;
  readonly guards: readonly Uint8Array[];
  readonly cellSize: number;
  readonly lock: Channel['lock'];
}

export function scopeOf(group: Group, { name, cellSize, lock }: Channel): Scope {
  const relay = group.relay.key;
  const guards = group.guards.map((guard) => guard.key);
  const id = transcript('scope', group.id, name, cellSize, lock, relay, ...guards);
  return { id, relay, guards, cellSize, lock };
}

/**
 * Whether running channels can go on under the group file `next`. It may change the clients and the timing, but
 * nothing that a scope's id covers, since existing schedules are bound to that id.
 */
export function sameScopes(current: Group, next: Group): boolean {
  const digest = (group: Group): Uint8Array =>
    transcript('scopes', ...group.channels.map((channel) => scopeOf(group, channel).id));
  return equal(digest(current), digest(next));
}
