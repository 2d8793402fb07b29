/**
 * A signed round, cut into datagrams. Their headers are only hints: the check of the whole round decides.
 *
 * `part < parts` is a piece of the round. `part = parts + g` is the parity of its `g`th group of pieces. `parts = 0`
 * belongs to no round but to a trial of the broadcast, whose number stands in `round`.
 */
import { at, xorRange } from '../wire/bytes.js';
import { uint, Writer, type Codec } from '../wire/codec.js';
import type { Round } from '../wire/indices.js';
import { RoundNumber } from './round.js';

export const MAX_PARTS = 2048;
export const PartNumber = uint(2, MAX_PARTS);
export const MAX_PARITY_GROUP = 16;
export const MAX_TRIAL_DATAGRAMS = 16;
export const TrialLength = uint(1, MAX_TRIAL_DATAGRAMS);

export const HEADER_BYTES = 14;
const PREFIX_BYTES = 4;
/** A parity begins with the number of pieces in a group, `u8`, and the XOR of their lengths, `u16`. */
const PARITY_HEADER_BYTES = 3;

export interface Header {
  readonly round: Round;
  readonly part: number;
  readonly parts: number;
}

export interface Piece extends Header {
  readonly bytes: Uint8Array;
}

export interface Datagram extends Piece {
  /** The start of the run's id, which tells this channel's datagrams from strays. */
  readonly run: Uint8Array;
}

export const Datagram: Codec<Datagram> = {
  size: ({ bytes }) => HEADER_BYTES + bytes.length,
  write(writer, datagram) {
    writeHeader(writer, datagram.run, datagram);
    writer.put(datagram.bytes);
  },
  read: (reader) => ({
    run: reader.take(PREFIX_BYTES),
    round: RoundNumber.read(reader),
    part: PartNumber.read(reader),
    parts: PartNumber.read(reader),
    bytes: reader.take(reader.remaining),
  }),
};

function writeHeader(writer: Writer, prefix: Uint8Array, { round, part, parts }: Header): void {
  writer.put(prefix);
  writer.uint(6, round);
  writer.uint(2, part);
  writer.uint(2, parts);
}

const u16At = (bytes: Uint8Array, start: number): number =>
  ((bytes[start] ?? 0) << 8) | (bytes[start + 1] ?? 0);

/**
 * Undefined for junk and for another run's datagram. It reads in place and never throws, since it runs for everything
 * that anyone on the LAN sends, and thousands of times a second in a download.
 */
export function readDatagram(bytes: Uint8Array, run: Uint8Array): Piece | undefined {
  if (bytes.length < HEADER_BYTES || u16At(bytes, 0) !== u16At(run, 0) || u16At(bytes, 2) !== u16At(run, 2))
    return undefined;
  const round = ((u16At(bytes, 4) * 0x10000 + u16At(bytes, 6)) * 0x10000 + u16At(bytes, 8)) as Round;
  const part = u16At(bytes, 10);
  const parts = u16At(bytes, 12);
  if (part > MAX_PARTS || parts > MAX_PARTS) return undefined;
  return { round, part, parts, bytes: bytes.subarray(HEADER_BYTES) };
}

/** A header, and then zeros up to `size`. */
export function blankDatagram(run: Uint8Array, header: Header, size = HEADER_BYTES): Uint8Array {
  const datagram = Buffer.alloc(size);
  writeHeader(new Writer(datagram), run.subarray(0, PREFIX_BYTES), header);
  return datagram;
}

/** The size to cut pieces at, so that their parity fits in a datagram of `size`. */
export const sizeBesideParity = (size: number): number => size - PARITY_HEADER_BYTES;

export function cutIntoDatagrams(
  run: Uint8Array,
  round: Round,
  signed: Uint8Array,
  size: number,
): Uint8Array[] {
  const room = size - HEADER_BYTES;
  const parts = Math.ceil(signed.length / room);
  const prefix = run.subarray(0, PREFIX_BYTES);
  const all = Buffer.allocUnsafe(signed.length + parts * HEADER_BYTES);
  const writer = new Writer(all);
  const datagrams: Uint8Array[] = [];
  for (let part = 0; part < parts; part++) {
    writeHeader(writer, prefix, { round, part, parts });
    writer.put(signed.subarray(part * room, (part + 1) * room));
    datagrams.push(all.subarray(part * size, writer.offset));
  }
  return datagrams;
}

/**
 * All of a round's datagrams, with a parity for each `group` of them, which makes up for any one of that group. It goes
 * ahead of its group, so that a client which sees a gap knows whether to wait or to ask for a repair.
 */
export function withParity(datagrams: readonly Uint8Array[], group: number): Uint8Array[] {
  const all: Uint8Array[] = [];
  for (let first = 0; first < datagrams.length; first += group) {
    const covered = datagrams.slice(first, first + group);
    const parity = Buffer.alloc(at(covered, 0).length + PARITY_HEADER_BYTES);
    let lengths = 0;
    for (const datagram of covered) {
      const length = datagram.length - HEADER_BYTES;
      lengths ^= length;
      xorRange(parity, HEADER_BYTES + PARITY_HEADER_BYTES, datagram, HEADER_BYTES, length);
    }
    parity.set(at(covered, 0).subarray(0, HEADER_BYTES));
    parity.writeUInt16BE(datagrams.length + first / group, 10);
    parity.writeUInt8(group, HEADER_BYTES);
    parity.writeUInt16BE(lengths, HEADER_BYTES + 1);
    all.push(parity, ...covered);
  }
  return all;
}

/** The number of pieces in each group, or undefined if this cannot be a parity. */
export function groupOf({ part, parts, bytes }: Piece): number | undefined {
  const group = bytes[0] ?? 0;
  const sound = bytes.length > PARITY_HEADER_BYTES && group >= 2 && group <= MAX_PARITY_GROUP;
  return sound && part >= parts && (part - parts) * group < parts ? group : undefined;
}

/** The piece that `held` lacks of the parity's group, if it lacks exactly one. A forged parity gives junk or nothing. */
export function recover(parity: Piece, held: readonly (Uint8Array | undefined)[]): Piece | undefined {
  const { round, parts } = parity;
  const group = groupOf(parity) ?? 0;
  const first = (parity.part - parts) * group;
  const covered = held.slice(first, first + group);
  const lacking = covered.indexOf(undefined);
  if (lacking < 0 || lacking !== covered.lastIndexOf(undefined)) return undefined;
  const others = covered.filter((piece) => piece !== undefined);
  const length = others.reduce((lengths, piece) => lengths ^ piece.length, u16At(parity.bytes, 1));
  if (length > parity.bytes.length - PARITY_HEADER_BYTES) return undefined;
  const bytes = Buffer.from(parity.bytes.subarray(PARITY_HEADER_BYTES, PARITY_HEADER_BYTES + length));
  for (const piece of others) xorRange(bytes, 0, piece, 0, Math.min(length, piece.length));
  return { round, part: first + lacking, parts, bytes };
}
