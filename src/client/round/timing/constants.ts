/** The client's own constants of R19. Those that every node must share are in `protocol/wire/limits.ts`. */

/**
 * Acknowledgements, credit and restarts show in the slots this long after the release of the record that caused them,
 * and not as soon as the application thread has made them. A machine's speed would otherwise mark its traffic.
 */
export const REACTION_MS = 8;

/** The same for an accusation, which needs curve work. */
export const ACCUSATION_MS = 50;

/** A persona that finds all pseudonyms taken waits this long for the next epoch. After that, its requests are refused. */
export const PSEUDONYM_WAIT_MS = 5000;

/** After its answer a client needs the hand-over's time, and this long for the application thread to wake. */
export const WAKE_UP_MS = 0.3;

/** A notice rounds its arrival up to this, so that it does not give the relay an exact reading of the client's speed. */
export const NOTICE_GRAIN_MS = 8;

/**
 * Each notice that touches a lineage can tell a dishonest relay about its owner. The user is warned when they are
 * `warnAbove` ahead of `rateFactor` times the channel's rate. The `strict` setting ends a lineage at `strictLimit`.
 * One stall brings several listings, so while a pseudonym is quiet one counts for each `episodeMs`, as at the relay.
 */
export const NOTICES = { rateFactor: 1.5, warnAbove: 10, strictLimit: 5, episodeMs: 250 };
