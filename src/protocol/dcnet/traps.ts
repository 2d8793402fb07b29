/**
 * Traps: one byte of every cell, and one of a pseudonym's two wake bits, is always 0. Only the owner and the
 * relay know which, and the position depends on nothing but their key and the cell or round.
 */
import { BLOCK_BYTES } from '../crypto/symmetric.js';
import { at, Scratch } from '../wire/bytes.js';
import type { Pseudonym } from '../wire/indices.js';
import { sumStreams, WAKE, xorKeyStream } from './pads.js';

const blocks = new Scratch();

/**
 * Writes where the trap byte lies in each of `count` cells to the start of `places`. Cell sizes are powers of two, so
 * there is no bias. `draws` is room for `drawBytes(count)`, and is all zero before and after.
 */
export function drawTraps(
  trapKey: Uint8Array,
  cellSize: number,
  firstCell: number,
  count: number,
  places: Uint16Array | number[],
  draws: Uint8Array,
): void {
  const skipped = (2 * firstCell) % BLOCK_BYTES;
  xorKeyStream(trapKey, 0, 2 * firstCell - skipped, draws);
  for (let cell = 0, i = skipped; cell < count; cell++, i += 2)
    places[cell] = (((draws[i] ?? 0) << 8) | (draws[i + 1] ?? 0)) % cellSize;
  for (let i = 0; i < draws.length; i++) draws[i] = 0;
}

/** Whole blocks, wherever in a block the first cell's draw lies. */
export const drawBytes = (count: number): number => (1 + Math.ceil((2 * count) / BLOCK_BYTES)) * BLOCK_BYTES;

export function trapBytes(trapKey: Uint8Array, cellSize: number, firstCell: number, count: number): number[] {
  const places: number[] = [];
  drawTraps(trapKey, cellSize, firstCell, count, places, blocks.take(drawBytes(count)));
  return places;
}

/** The trap's bit number in the wake field. The wake bit is its neighbour, `trap ^ 1`. */
export const wakeTrap = (trapKey: Uint8Array, pseudonym: Pseudonym, epochRound: number): number =>
  wakeTrapFrom(at(sumStreams([trapKey], WAKE, epochRound, 1), 0), pseudonym);

/** The same from the round's byte of the trap key's wake stream. */
export const wakeTrapFrom = (draw: number, pseudonym: Pseudonym): number => 2 * pseudonym + (draw & 1);

/**
 * Spreads `content` over whole cells, with a 0 at each trap. `wire` may be the memory that it starts. Traps beyond its
 * last cell are not read.
 */
export function insertTraps(
  content: Uint8Array,
  traps: ArrayLike<number>,
  cellSize: number,
  wire: Uint8Array = new Uint8Array(traps.length * cellSize),
): Uint8Array {
  const cells = wire.length / cellSize;
  if (wire !== content) wire.set(content);
  for (let cell = cells - 1, end = wire.length - cells; cell >= 0; cell--) {
    const trap = cell * cellSize + at(traps, cell);
    wire.copyWithin(trap + 1, trap - cell, end);
    wire[trap] = 0;
    end = trap - cell;
  }
  return wire;
}

export function removeTraps(wire: Uint8Array, traps: readonly number[], cellSize: number): Uint8Array {
  const content = Buffer.from(wire);
  traps.forEach((place, cell) => {
    const trap = cell * cellSize + place;
    const next = cell + 1 < traps.length ? (cell + 1) * cellSize + at(traps, cell + 1) : wire.length;
    content.copyWithin(trap - cell, trap + 1, next);
  });
  return content.subarray(0, wire.length - traps.length);
}

/** The number of a set bit in a trap byte of this slot, if there is one. */
export function sprungTrap(wire: Uint8Array, traps: readonly number[], cellSize: number): number | undefined {
  const cell = traps.findIndex((place, i) => wire[i * cellSize + place] !== 0);
  if (cell < 0) return undefined;
  const byte = cell * cellSize + at(traps, cell);
  return 8 * byte + 31 - Math.clz32(at(wire, byte));
}
