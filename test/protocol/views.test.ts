import { expect, test } from '@jest/globals';
import { cutFor } from '../../src/protocol/dcnet/sealing.js';
import { reusingCut } from '../../src/protocol/wire/views.js';

test('a kept view is given only for the same memory and the same ends', () => {
  const cut = reusingCut();
  const memories = [new Uint8Array(200), new Uint8Array(200)];
  const wrong = [];
  for (let start = 0; start < 130; start++) {
    for (let end = start; end < 200; end++) {
      for (const bytes of end % 5 ? memories.slice(1) : memories) {
        const { buffer, byteOffset, length } = cut(bytes, start, end);
        if (buffer !== bytes.buffer || byteOffset !== start || length !== end - start)
          wrong.push([start, end]);
      }
    }
  }
  for (const start of [0, 61])
    if (cut(memories[0], start, 100).length !== 100 - start) wrong.push([start, 100]);
  for (const end of [9, 70]) if (cut(memories[0], 0, end).length !== end) wrong.push([0, end]);
  expect(wrong).toEqual([]);
});

test('views are used again only in a round in which every client seals the same slots', () => {
  const bytes = new Uint8Array(256);
  const reuses = (filler) => {
    const cut = cutFor({ sealed: [], filler }, reusingCut());
    return cut(bytes, 0, 128) === cut(bytes, 0, 128);
  };
  expect([reuses(undefined), reuses({ cells: 1 })]).toEqual([true, false]);
});
