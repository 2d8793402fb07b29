import { expect, test } from '@jest/globals';
import * as limits from '../../../src/relay/exit/read-ahead.js';

const { FLOOR_BYTES, LARGE_READ_BYTES, MAX_WINDOW_BYTES, POOL_BYTES, ReadAhead } = limits;

function fill(flow) {
  let total = 0;
  for (; flow.mayRead; flow.delivered(flow.readSize)) total += flow.readSize;
  return total;
}

function warmedUp(pool) {
  const flow = new ReadAhead(pool);
  for (let i = 0; i < 8; i++) flow.consumed(fill(flow));
  return flow;
}

test('a flow starts at the floor, and earns the full window by consuming', () => {
  expect(fill(new ReadAhead({ held: 0 }))).toBe(FLOOR_BYTES);
  expect(fill(warmedUp({ held: 0 }))).toBe(MAX_WINDOW_BYTES);
});

test('thousands of flows that stall hold little more than the pool, and stop no other', () => {
  const pool = { held: 0 };
  const flows = Array.from({ length: 4000 }, () => warmedUp(pool));
  flows.forEach(fill);
  expect(pool.held).toBeLessThan(POOL_BYTES + flows.length * FLOOR_BYTES + LARGE_READ_BYTES);
  expect(fill(new ReadAhead(pool))).toBe(FLOOR_BYTES);
  flows.forEach((flow) => flow.release());
  flows[0].consumed(1000);
  expect(pool.held).toBe(FLOOR_BYTES);
});
