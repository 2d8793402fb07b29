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

/** R19. How far a round's release may lie behind its cut-off, and how much later a round that only grants is due. */
export const MAX_RELEASE_LEAD_MS = 3000;
export const UNHURRIED_MS = 500;
/** So a round that is not late is answered within this time of its cut-off. */
export const MAX_LAG_MS = MAX_RELEASE_LEAD_MS + UNHURRIED_MS;
/** How long a client waits for the cut-off of a round that came early. */
export const MAX_EARLY_MS = 1000;
/** How fast a client's clock may be made to gain or lose, to follow the relay's: 200 ppm. */
export const MAX_SLEW = 200e-6;
/** Records and slots of all rounds whose release is still to come. */
export const MAX_UNRELEASED_BYTES = 32 * 1024 * 1024;
/** How many rounds of an epoch may list notices of lateness: so many at once, and then so many a second. */
export const LISTINGS = { burst: 1200, perSecond: 2 };
