/**
 * R10: the relay sees when each answer arrives, so owning a slot or a record must not make a client slower. Where an
 * owner does more than the others, every client spends a time that follows from the round alone. These are those
 * times. They carry anonymity and are not tuning: one that is too short shows the owner.
 */
import type { Layout } from '../../../protocol/dcnet/layout.js';
import type { Host } from '../../../protocol/host/peer.js';

export interface RoundHost extends Host {
  /** Blocks the round thread until this time on its clock, which is at most a few milliseconds away. */
  sleepUntil(time: number): void;
  /** The same, but the thread keeps its core busy meanwhile, as an owner's thread does. */
  spinUntil(time: number): void;
}

const FILL_MS = { wake: 0.015, slot: 0.045, perByte: 0.000018 };

/** For reading the outbox into a slot, and deciding on the wake bit. */
export function fillAllowanceMs({ slots }: Layout): number {
  let largest = 0;
  for (const { start, end } of slots) largest = Math.max(largest, end - start);
  return FILL_MS.wake + FILL_MS.slot * Math.min(2, slots.length) + FILL_MS.perByte * largest;
}

/** For posting a record to the application thread. An item is a sent slot, or a destination for cover requests. */
export const HAND_OVER_MS = { post: 0.2, perItem: 0.01 };

/**
 * During a download the owner posts in every round, and a loaded machine schedules a thread later for having used
 * more of a core. So after a record above `recordBytes` every client spins for `spentMs`.
 */
export const BULK = { recordBytes: 8192, spentMs: 0.1 };

/** For judging an opening or a notice, which may end the lineage of a client that has one. */
export const JUDGING_MS = 2;
