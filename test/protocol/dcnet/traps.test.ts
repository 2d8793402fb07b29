import { expect, test } from '@jest/globals';
import {
  insertTraps,
  removeTraps,
  sprungTrap,
  trapBytes,
  wakeTrap,
} from '../../../src/protocol/dcnet/traps.js';
import { toHex } from '../../../src/protocol/wire/bytes.js';

const KEY = new Uint8Array(32).fill(7);

test('content goes round the traps and comes back whole, wherever they lie', () => {
  const content = Uint8Array.from({ length: 9 }, (_, i) => i + 1);
  for (let choice = 0; choice < 64; choice++) {
    const traps = [choice & 3, (choice >> 2) & 3, choice >> 4];
    const wire = insertTraps(content, traps, 4);
    expect(traps.map((place, cell) => wire[4 * cell + place])).toEqual([0, 0, 0]);
    expect(toHex(wire.filter(Boolean))).toBe(toHex(content));
    expect(toHex(removeTraps(wire, traps, 4))).toBe(toHex(content));
  }
});

test('a set bit springs a trap exactly if it lies in one, and is named', () => {
  const sprung = Array.from({ length: 64 }, (_, bit) => {
    const wire = new Uint8Array(8);
    wire[bit >> 3] = 1 << (bit & 7);
    return sprungTrap(wire, [3, 0], 4);
  });
  expect(sprung).toEqual(sprung.map((_, bit) => (bit >= 24 && bit < 40 ? bit : undefined)));
});

test("a trap's place depends on the cell alone, not on the slot that holds it", () => {
  expect(trapBytes(KEY, 256, 30, 5)).toEqual(trapBytes(KEY, 256, 0, 40).slice(30, 35));
});

test.each([128, 4096])('traps fall on every byte of a cell of %i', (cellSize) => {
  const places = new Set(trapBytes(KEY, cellSize, 0, 16 * cellSize));
  expect([places.size, Math.max(...places)]).toEqual([cellSize, cellSize - 1]);
});

test("a wake trap is now one, now the other of its pseudonym's two bits", () => {
  const bits = Array.from({ length: 32 }, (_, round) => wakeTrap(KEY, 5, round));
  expect([...new Set(bits)].sort()).toEqual([10, 11]);
});
