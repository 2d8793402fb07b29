/** Bounds that are part of the wire protocol: every node must hold the same ones. Tuning lives with each role. */

export const MAX_SLOT_BYTES = 64 * 1024;
/** All slots of one round together. */
export const MAX_GRANTED_BYTES = 256 * 1024;
/** Slots in one round of a channel with tags. It is low because each costs every member curve operations. */
export const MAX_TAGGED_SLOTS = 8;
export const MAX_ROUND_BYTES = 512 * 1024;
/** How far the relay may run ahead of a member's answers. */
export const MAX_ROUNDS_IN_FLIGHT = 64;
/** How many past rounds a client remembers, and so how old a disruption can be and still be traced. */
export const BLAME_WINDOW_ROUNDS = 1024;
/** Tickets and schedules of one channel that a client or guard holds at a time. */
export const MAX_OPEN_SETUPS = 8;
/** Pads and tag scalars in one signed batch. */
export const MAX_BATCH_BYTES = 128 * 1024;
/** The highest cell or round index of a pad stream. Times the largest cell, it is still a safe integer. */
export const MAX_STREAM_INDEX = 2 ** 40;
export const MAX_EVIDENCE_BYTES = 2 * 1024 * 1024;
export const MAX_COVER_DESTINATIONS = 32;

/** The largest message from a client: an answer, or a group file. */
export const MAX_CLIENT_MESSAGE = 600 * 1024;
/** The largest message from the relay or a guard: a chain of shuffles for the largest group. */
export const MAX_SERVER_MESSAGE = 6 * 1024 * 1024;
