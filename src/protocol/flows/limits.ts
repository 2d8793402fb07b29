/** The bounds that both ends of a tunnel rely on. A peer that passes one has broken the protocol. */

export const KIB = 1024;
export const MIB = 1024 * KIB;

/** Streams, associations and unanswered pings of one tunnel. */
export const MAX_FLOWS = 4096;

export const MAX_FLOW_ID = 2 ** 32 - 1;

export const MAX_DATAGRAM_BYTES = 65_507;

export const MAX_HOST_BYTES = 255;

/** The most that a client holds between the relay's acknowledgement and the end of its byte stream. */
export const MAX_UNACKNOWLEDGED_BYTES = 4 * MIB;
