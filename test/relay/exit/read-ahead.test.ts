import { expect, test } from '@jest/globals';
import * as limits from '../../../src/relay/exit/read-ahead.js';

const { CROWDED_BYTES, FLOOR_BYTES, MAX_WINDOW_BYTES, LARGE_READ_BYTES, ReadAhead } = limits;

function fill(flow) {
  let total = 0;
  while (flow.mayRead) {
    const size = flow.nextRead();
    flow.delivered(size);
    total += size;
  }
  return total;
}

function warmedUp(pool) {
  const flow = new ReadAhead(pool);
  for (let i = 0; i < 8; i++) flow.consumed(fill(flow));
  return flow;
}

test('a flow starts at the floor, and earns the full window by consuming', () => {
  expect(fill(new ReadAhead({ crowded: false }))).toBe(FLOOR_BYTES);
  expect(fill(warmedUp({ crowded: false }))).toBe(MAX_WINDOW_BYTES);
});

test('in a crowded share a flow reads little, whatever it has earned, but never nothing', () => {
  const pool = { crowded: false };
  const flow = warmedUp(pool);
  pool.crowded = true;
  expect(fill(flow)).toBe(CROWDED_BYTES);
});

test('at a busy relay a quiet flow is offered a small read, and a large one once it fills that', () => {
  const flow = warmedUp({ busy: true, crowded: false });
  flow.delivered(100);
  expect(flow.nextRead()).toBe(CROWDED_BYTES);
  flow.delivered(CROWDED_BYTES);
  expect(flow.nextRead()).toBe(LARGE_READ_BYTES);
});
