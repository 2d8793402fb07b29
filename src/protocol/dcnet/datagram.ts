/** A signed round, cut into datagrams. Their headers are only hints: the signature on the whole decides. */
import { uint, Writer, type Codec } from '../wire/codec.js';
import type { Round } from '../wire/indices.js';
import { RoundNumber } from './round.js';

export const MAX_PARTS = 2048;
export const PartNumber = uint(2, MAX_PARTS);

const HEADER_BYTES = 14;
const PREFIX_BYTES = 4;

export interface Datagram {
  /** The start of the run's id, which tells this channel's datagrams from strays. */
  readonly run: Uint8Array;
  readonly round: Round;
  readonly part: number;
  readonly parts: number;
  readonly bytes: Uint8Array;
}

/** Spelled out, since a download runs it tens of thousands of times a second and a `struct` costs more. */
export const Datagram: Codec<Datagram> = {
  size: ({ bytes }) => HEADER_BYTES + bytes.length,
  write(writer, { run, round, part, parts, bytes }) {
    writer.put(run);
    writer.uint(6, round);
    writer.uint(2, part);
    writer.uint(2, parts);
    writer.put(bytes);
  },
  read: (reader) => ({
    run: reader.take(PREFIX_BYTES),
    round: RoundNumber.read(reader),
    part: PartNumber.read(reader),
    parts: PartNumber.read(reader),
    bytes: reader.take(reader.remaining),
  }),
};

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
  const all = Buffer.allocUnsafe(signed.length + parts * HEADER_BYTES);
  const writer = new Writer(all);
  const datagrams: Uint8Array[] = [];
  for (let part = 0; part < parts; part++) {
    const bytes = signed.subarray(part * room, (part + 1) * room);
    Datagram.write(writer, { run: prefix, round, part, parts, bytes });
    datagrams.push(all.subarray(part * size, writer.offset));
  }
  return datagrams;
}
