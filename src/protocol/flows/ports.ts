/**
 * The interfaces between flows and rounds. Flows see slots and records only as packets of plaintext; rounds never
 * look inside a packet.
 *
 * Downstream needs no acknowledgement and is never sent again: a client that continues into a later round or
 * epoch holds every earlier message. Upstream can be lost, to a jammer or with the last rounds of an epoch.
 */
import type { Pseudonym } from '../wire/indices.js';

export interface Outgoing {
  readonly pseudonym: Pseudonym;
  readonly packet: Uint8Array;
  /** False if the packet only acknowledges, in which case the relay expects no reply to it. */
  readonly data: boolean;
}

/** The flows at the relay, as one epoch of one channel sees them. */
export interface EpochFlows {
  /** A packet from an intact slot, in the order of rounds. A bad one resets that pseudonym's flows only. */
  receive(pseudonym: Pseudonym, packet: Uint8Array): void;
  /** A slot of this pseudonym arrived damaged. */
  damaged(pseudonym: Pseudonym): void;
  /** Whether `pull` has something that should not wait for the next round that is due anyway. */
  urgent(): boolean;
  /** The size of the packets that would carry all that is urgent, leaving out those above `largest`. */
  urgentBytes(largest?: number): number;
  /** Whether a pseudonym has sent something since the last pull, and has no reply waiting yet. */
  expectsReply(): boolean;
  /** At most one packet a pseudonym and `budget` bytes in all, shared fairly, small flows first. */
  pull(budget: number, largest?: number): Outgoing[];
  /** How many pseudonyms have a flow open. */
  busy(): number;
  holdsFlows(pseudonym: Pseudonym): boolean;
  /** No more calls will come. Flows wait a grace period for their owners to resume them. */
  close(): void;
}
