/**
 * A record is one entry of the paper's Downstream (Protocols 2 and 3): what a round says to one pseudonym, sealed with
 * a key that only its owner and the relay have.
 */
import { nonceOf, seal, SEAL_BYTES, unseal } from '../crypto/symmetric.js';
import { blob, decode, optional, rest, struct, uint, Writer, type Value } from '../wire/codec.js';
import { demand } from '../wire/errors.js';
import type { Cell, Round } from '../wire/indices.js';
import { MAX_SLOT_BYTES } from '../wire/limits.js';

/** A damaged slot as it reached the relay. */
const Echo = struct({ firstCell: uint<Cell>(6), wire: blob(MAX_SLOT_BYTES) });
export type Echo = Value<typeof Echo>;

export const RecordPlaintext = struct({ echo: optional(Echo), packet: rest });
export type RecordPlaintext = Value<typeof RecordPlaintext>;

/** A round holds at most one record for a pseudonym, so its number serves as the nonce. */
export function sealRecord(key: Uint8Array, round: Round, record: RecordPlaintext): Uint8Array {
  const sealed = Buffer.allocUnsafe(RecordPlaintext.size(record) + SEAL_BYTES);
  RecordPlaintext.write(new Writer(sealed), record);
  return seal(key, nonceOf(0, 0, round), sealed.subarray(0, -SEAL_BYTES), sealed);
}

export function openRecord(key: Uint8Array, round: Round, sealed: Uint8Array): RecordPlaintext {
  const plaintext = unseal(key, nonceOf(0, 0, round), sealed);
  demand(plaintext, 'invalid', 'a record does not decrypt');
  return decode(RecordPlaintext, plaintext);
}
