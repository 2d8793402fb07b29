/**
 * A call: a link to the relay that carries one request and one reply. The caller is an administrator, or the holder of
 * an invitation, who dials with the invitation's key.
 */
import { MAX_GROUP_FILE_BYTES } from '../group/group.js';
import { blob, oneOf, optional, union, type Value } from '../wire/codec.js';
import { BindingCodec, BindingList } from './binding.js';

const signed = blob(MAX_GROUP_FILE_BYTES);

export const FromCaller = union({
  /** An administrator's new file. It is the same message as a relay's greeting, which gives a guard its first file. */
  group: [1, { signed }],
  /** Changes nothing. A newcomer that has a key shows its binding, since the invitation may have been used by itself. */
  look: [48, { binding: optional(BindingCodec) }],
  bind: [49, { binding: BindingCodec }],
});
export type FromCaller = Value<typeof FromCaller>;

export const ToCaller = union({
  /** The file in force once the request is carried out. Only an administrator is told the bindings. */
  roster: [48, { signed, bindings: BindingList }],
  refused: [49, { why: oneOf('unknown', 'expired', 'used', 'taken') }],
  /** The node has no group file yet. */
  unset: [50, {}],
});
export type ToCaller = Value<typeof ToCaller>;

/** How long either end waits for the other's message. */
export const CALL_MS = 20_000;
