/**
 * What a slot (upstream) or a record (downstream) carries. A tunnel is identified by a random token. Every packet
 * with stream bytes repeats the token's first bytes as its `tag`, so that a late packet of an ended tunnel is
 * never read as part of the next. This tag has nothing to do with the history lock's tags.
 */
import { fixed, flag, list, optional, rest, struct, u32, u48, union } from '../wire/codec.js';
import type { Codec, Value } from '../wire/codec.js';

export const TUNNEL_TAG_BYTES = 4;
export const TOKEN_BYTES = 16;
export const MAX_CREDITS_IN_PACKET = 255;

/**
 * The flow may be sent this many bytes in all, counted from its start. The limit is absolute, so a credit may
 * safely be sent again.
 */
const credit = struct({ flow: u32, limit: u48 });
export type FlowCredit = Value<typeof credit>;
export const CREDIT_BYTES = 4 + 6;
/** The number of the first credit, and the count. */
export const CREDITS_HEADER_BYTES = 6 + 1;

const restOfToken = optional(fixed(TOKEN_BYTES - TUNNEL_TAG_BYTES));
const credits = optional(struct({ first: u48, entries: list(credit, MAX_CREDITS_IN_PACKET) }));

const upstream = struct({
  tag: u32,
  /** The rest of the token. A packet with it (an introduction) starts a tunnel, or resumes one in a new epoch. */
  secret: restOfToken,
  offset: u48,
  /**
   * Credits travel outside the byte stream. Each is held back until a fixed time after the release of the data that
   * earned it, so that its round does not reveal the client's speed (R10). In the stream, it would block what
   * follows.
   */
  credits,
  bytes: rest,
});
export type Upstream = Value<typeof upstream>;

/** Writing is spelled out. A `struct` costs an owner more, and every client must wait for as long (R10). */
export const upstreamCodec: Codec<Upstream> = {
  ...upstream,
  write(writer, packet) {
    writer.uint(TUNNEL_TAG_BYTES, packet.tag);
    if (packet.secret) restOfToken.write(writer, packet.secret);
    else writer.uint(1, 0);
    writer.uint(6, packet.offset);
    if (packet.credits) credits.write(writer, packet.credits);
    else writer.uint(1, 0);
    if (packet.bytes.length > 0) writer.put(packet.bytes);
  },
};
/** With no secret and no credits. */
export const UPSTREAM_HEADER_BYTES = TUNNEL_TAG_BYTES + 1 + 6 + 1;

export const downstreamCodec = union({
  /** `offset` and `credits` acknowledge: they count what has arrived without a gap. */
  stream: [0, { tag: u32, number: u32, offset: u48, credits: u48, rewind: flag, bytes: rest }],
  /** Asks a pseudonym whose tunnel the relay does not know to send again from its introduction. */
  rewind: [1, {}],
  refusal: [2, { tag: u32 }],
});
export type Downstream = Value<typeof downstreamCodec>;
export const DOWNSTREAM_HEADER_BYTES = 1 + TUNNEL_TAG_BYTES + 4 + 6 + 6 + 1;

/** Downstream packets of a tunnel are numbered from 0, modulo 2^32. */
export const nextNumber = (number: number): number => (number + 1) >>> 0;

export const tagOf = (token: Uint8Array): number =>
  new DataView(token.buffer, token.byteOffset, TUNNEL_TAG_BYTES).getUint32(0);
