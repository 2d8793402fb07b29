/**
 * The messages of the session layer. They share a link with those of `wire/messages.ts`, which travel unchanged and
 * are numbered by counting. `received` is how many of those the sender has had in this session.
 */
import { fixed, u32, u48, union, type Value } from '../wire/codec.js';

export const SESSION_ID_BYTES = 16;
const FIRST_TAG = 240;

const session = fixed(SESSION_ID_BYTES);

export const SessionFrame = union({
  /** A client's first message on a link is this or `resume`. */
  open: [FIRST_TAG, { session }],
  /** `attempt` rises, so that a request which was held up cannot displace a later one. */
  resume: [241, { session, attempt: u32, received: u48 }],
  resumed: [242, { received: u48 }],
  ack: [243, { received: u48 }],
});
export type SessionFrame = Value<typeof SessionFrame>;

export const isSessionFrame = (message: Uint8Array): boolean => (message[0] ?? 0) >= FIRST_TAG;

/** The one reason for closing a link that does not end its session. */
export const REPLACED = 'another link takes its place';
