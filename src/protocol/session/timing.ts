/** The times by which both ends of a session, and the relay's waits for its members, fit together. */

/** How long the relay waits for a member that owes it something and has not closed its link. */
export const WAIT_MS = {
  oneMember: 3000,
  /** Its loss would take a live tunnel below the channel's floor. */
  neededMember: 10_000,
  /** Most members are silent at once, so the LAN or the relay is at fault. */
  mostMembers: 30_000,
} as const;

/** The relay sends an ACK this often, so a client can tell a dead path from a slow or stalled channel. */
export const RELAY_ACK_MS = 400;
/** A client looks at its link this often, and then sends an ACK unless it has just sent something else. */
export const CLIENT_TICK_MS = 250;
/** So a client that the relay has not heard for this long is in a gap, however seldom rounds come. */
export const SILENT_MS = 750;
/** A client that has heard nothing for this long dials again, at every tick. TCP's own retries would come too late. */
export const REDIAL_AFTER_MS = 1000;

/** The silence after which each end gives a session up. Each outlasts the one before. */
export const RELAY_GIVES_UP_MS = WAIT_MS.mostMembers + 5000;
export const CLIENT_GIVES_UP_MS = RELAY_GIVES_UP_MS + 5000;
/** For the keepalive of a session's links. A link that it cut sooner could look to the peer like a killed process. */
export const CARRIER_DEAD_MS = CLIENT_GIVES_UP_MS + 5000;
