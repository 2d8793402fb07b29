/** A signed round, cut into datagrams. Their headers are only hints: the signature on the whole decides. */
import { encode, fixed, rest, struct, uint, type Value } from '../codec.js';
import type { Round } from '../indices.js';
import { RoundNumber } from './round.js';

export const MAX_PARTS = 2048;
export const PartNumber = uint(2, MAX_PARTS);

const HEADER_BYTES = 14;
const PREFIX_BYTES = 4;

export const Datagram = struct({
  /** The start of the run's id, which tells this channel's datagrams from strays. */
  run: fixed(PREFIX_BYTES),
  round: RoundNumber,
  part: PartNumber,
  parts: PartNumber,
  bytes: rest,
});
export type Datagram = Value<typeof Datagram>;

export const runPrefix = (run: Uint8Array): Uint8Array => run.subarray(0, PREFIX_BYTES);

export function cutIntoDatagrams(
  run: Uint8Array,
  round: Round,
  signed: Uint8Array,
  size: number,
): Uint8Array[] {
  const room = size - HEADER_BYTES;
  const parts = Math.ceil(signed.length / room);
  const prefix = runPrefix(run);
  return Array.from({ length: parts }, (_, part) =>
    encode(Datagram, {
      run: prefix,
      round,
      part,
      parts,
      bytes: signed.subarray(part * room, (part + 1) * room),
    }),
  );
}
