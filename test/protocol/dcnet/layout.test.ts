import { describe, expect, test } from '@jest/globals';
import { CellCounter, locate, positionIn } from '../../../src/protocol/dcnet/layout.js';
import { WAKE } from '../../../src/protocol/dcnet/pads.js';

const scopeWith = (lock) => ({ cellSize: 256, lock });
const counterWith = (lock = 'masks') =>
  new CellCounter({ scope: scopeWith(lock), schedule: { pseudonyms: { keys: Array(10) } } });
const grants = (...pairs) => pairs.map(([pseudonym, cells]) => ({ pseudonym, cells }));
const toEach = (count, cells) => Array.from({ length: count }, (_, pseudonym) => ({ pseudonym, cells }));

describe('the cell counter', () => {
  test("gives out each cell of a pseudonym's stream once, whatever the others are granted", () => {
    const counter = counterWith();
    const rounds = [grants([1, 2], [4, 1]), [], grants([0, 5], [1, 1]), grants([1, 1], [4, 3])];
    const layouts = rounds.map((each) => counter.place(each));
    expect(layouts.map(({ slots }) => slots.map(({ firstCell }) => firstCell))).toEqual([
      [0, 0],
      [],
      [0, 2],
      [3, 1],
    ]);
    expect(layouts.map(({ epochRound }) => epochRound)).toEqual([0, 1, 2, 3]);
  });

  test.each([
    ['masks', { maskBytes: 69, answerBytes: 771 }, [3, 36]],
    ['tags', { maskBytes: 3, answerBytes: 835 }, [771, 803]],
  ])('lays an answer out for %s', (lock, sizes, [first, second]) => {
    expect(counterWith(lock).place(grants([1, 2], [4, 1]))).toMatchObject({
      ...sizes,
      wakeBytes: 3,
      slots: [
        { start: 3, end: 515, lock: first },
        { start: 515, end: 771, lock: second },
      ],
    });
  });

  test.each([
    ['two slots for one pseudonym', 'masks', grants([1, 1], [1, 1]), 'invalid'],
    ['grants out of order', 'masks', grants([2, 1], [1, 1]), 'invalid'],
    ['a pseudonym that the schedule lacks', 'masks', grants([10, 1]), 'invalid'],
    ['an empty slot', 'masks', grants([0, 1], [1, 0]), 'oversized'],
    ['a slot one cell too large', 'masks', grants([0, 257]), 'oversized'],
    ['one cell too many in all', 'masks', [...toEach(4, 256), ...grants([9, 1])], 'oversized'],
    ['one tagged slot too many', 'tags', toEach(9, 1), 'oversized'],
  ])('refuses %s, and counts nothing', (_, lock, refused, fault) => {
    const counter = counterWith(lock);
    expect(() => counter.place(refused)).toThrow(new RegExp(`^${fault}: `));
    expect(counter.place(toEach(2, 1))).toEqual(counterWith(lock).place(toEach(2, 1)));
  });

  test.each([
    ['masks', 4, 256],
    ['masks', 10, 1],
    ['tags', 8, 1],
  ])('with %s takes %i slots of %i cells', (lock, count, cells) => {
    expect(counterWith(lock).place(toEach(count, cells)).slots).toHaveLength(count);
  });
});

describe('a position', () => {
  const secondRound = (lock) => {
    const counter = counterWith(lock);
    counter.place(grants([4, 3]));
    return counter.place(grants([1, 1], [4, 2]));
  };
  const find = (stream, index, bit, lock = 'masks') =>
    locate(scopeWith(lock), secondRound(lock), { stream, index, bit });

  test('is masked in the wake field and, with masks, in the first 33 bytes of a slot', () => {
    expect(find(WAKE, 1, 23)).toMatchObject({ bit: 23, maskBit: 23 });
    expect(find(4, 3, 263)).toMatchObject({ bit: 8 * 259 + 263, maskBit: 8 * 36 + 263 });
    expect([find(4, 3, 264), find(4, 4, 0), find(4, 3, 0, 'tags')].map(({ maskBit }) => maskBit)).toEqual([
      undefined,
      undefined,
      undefined,
    ]);
  });

  test.each([
    [WAKE, 0, 0],
    [WAKE, 1, 24],
    [2, 0, 0],
    [4, 2, 0],
    [4, 5, 0],
    [4, 3, 2048],
  ])('of stream %i, index %i and bit %i is not in the round', (...position) => {
    expect(find(...position)).toBeUndefined();
  });

  test("counts on from a slot's first cell", () => {
    expect(positionIn({ pseudonym: 4, firstCell: 3 }, 256, 2049)).toEqual({ stream: 4, index: 4, bit: 1 });
  });
});
