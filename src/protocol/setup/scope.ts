/**
 * The group and channel that a set-up belongs to: the inputs of Protocol 1. Every signature and proof of the
 * set-up covers `id`, so none can be replayed in another group or channel.
 */
import { transcript } from '../crypto/transcript.js';
import type { Channel, Group } from '../group/group.js';

export interface Scope {
  /** Covers the group, the channel, the layout of its answers, the relay, and all guards in order (R1). */
  readonly id: Uint8Array;
  /**
   * What the channel's history covers: the group, the channel's position and the relay. It outlasts a change of guards
   * or layout (R13). These enter the history through each opening, which names its schedule and its group file.
   */
  readonly historyId: Uint8Array;
  readonly relay: Uint8Array;
  readonly guards: readonly Uint8Array[];
  readonly cellSize: number;
  readonly lock: Channel['lock'];
}

export function scopeOf(group: Group, { name, cellSize, lock }: Channel): Scope {
  const relay = group.relay.key;
  const guards = group.guards.map((guard) => guard.key);
  const id = transcript('scope', group.id, name, cellSize, lock, relay, ...guards);
  const position = group.channels.findIndex((channel) => channel.name === name);
  const historyId = transcript('history scope', group.id, position, relay);
  return { id, historyId, relay, guards, cellSize, lock };
}
