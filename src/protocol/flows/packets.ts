/**
 * What a slot or a record carries. Every packet with stream bytes names its tunnel by a tag, the start of the
 * token, so the stragglers of one tunnel are never read as part of the next.
 */
import { fixed, flag, list, optional, rest, struct, u32, u48, union } from '../wire/codec.js';
import type { Value } from '../wire/codec.js';

export const TUNNEL_TAG_BYTES = 4;
export const TOKEN_BYTES = 16;
export const MAX_CREDITS_IN_PACKET = 255;

/** The flow may be sent this many bytes in all, counted from its start. Hearing it twice changes nothing. */
const credit = struct({ flow: u32, limit: u48 });
export type FlowCredit = Value<typeof credit>;
export const CREDIT_BYTES = 4 + 6;
/** The number of the first credit, and the count. */
export const CREDITS_HEADER_BYTES = 6 + 1;

export const upstreamCodec = struct({
  tag: u32,
  /** The rest of the token. A packet that has it is an introduction. */
  secret: optional(fixed(TOKEN_BYTES - TUNNEL_TAG_BYTES)),
  offset: u48,
  /** Beside the byte stream, so that each can be held to its round without holding the stream (R10). */
  credits: optional(struct({ first: u48, entries: list(credit, MAX_CREDITS_IN_PACKET) })),
  bytes: rest,
});
export type Upstream = Value<typeof upstreamCodec>;
/** With no secret and no credits. */
export const UPSTREAM_HEADER_BYTES = TUNNEL_TAG_BYTES + 1 + 6 + 1;

export const downstreamCodec = union({
  /** `offset` and `credits` acknowledge: they count what has arrived without a gap. */
  stream: [0, { tag: u32, number: u32, offset: u48, credits: u48, rewind: flag, bytes: rest }],
  /** For a pseudonym whose tunnel the relay does not know. */
  rewind: [1, {}],
  refusal: [2, { tag: u32 }],
});
export type Downstream = Value<typeof downstreamCodec>;
export const DOWNSTREAM_HEADER_BYTES = 1 + TUNNEL_TAG_BYTES + 4 + 6 + 6 + 1;

/** Downstream packets of a tunnel are numbered from 0, modulo 2^32. */
export const nextNumber = (number: number): number => (number + 1) >>> 0;

export const tagOf = (token: Uint8Array): number =>
  new DataView(token.buffer, token.byteOffset, TUNNEL_TAG_BYTES).getUint32(0);
