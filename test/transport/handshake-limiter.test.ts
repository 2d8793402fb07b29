import { expect, test } from '@jest/globals';
import { HandshakeLimiter } from '../../src/transport/link/handshake-limiter.js';

function setUp() {
  const clock = { time: 0 };
  const limits = { perSource: 3, total: 5, deadlineMs: 1000, bytes: 100, failures: 4, failuresPerSecond: 1 };
  const limiter = new HandshakeLimiter(
    () => clock.time,
    () => {},
    limits,
  );
  const enter = (source, bytesRead = 0) => {
    const visitor = { bytesRead, gone: false, destroy: () => (visitor.gone = true) };
    limiter.enter(visitor, source);
    return visitor;
  };
  return { clock, limiter, enter };
}

const gone = (visitors) => visitors.map((visitor) => visitor.gone);

test('a source over its share loses its oldest silent connection first', () => {
  const { enter } = setUp();
  expect(gone([enter('a', 10), enter('a'), enter('a'), enter('a')])).toEqual([false, true, false, false]);
});

test('a full limiter makes room at the cost of the largest source', () => {
  const { enter } = setUp();
  const visitors = ['member', 'a', 'b', 'b', 'b', 'c'].map((source) => enter(source));
  expect(gone(visitors)).toEqual([false, false, true, false, false, false]);
});

test('the wordy and the late are dropped, and the admitted are left alone', () => {
  const { clock, limiter, enter } = setUp();
  const visitors = [enter('a', 101), enter('a', 100), enter('a', 500)];
  limiter.admit(visitors[2]);
  limiter.sweep();
  expect(gone(visitors)).toEqual([true, false, false]);
  clock.time = 1001;
  limiter.sweep();
  expect(gone(visitors)).toEqual([true, true, false]);
});

test('failed handshakes shut out their own source, for a while; silent connections do not', () => {
  const { clock, limiter, enter } = setUp();
  for (let i = 0; i < 4; i++) limiter.dismiss(enter('loud', 10), 'failed');
  for (let i = 0; i < 40; i++) limiter.dismiss(enter('silent'), 'left');
  expect(gone([enter('loud'), enter('silent')])).toEqual([true, false]);
  clock.time = 1000;
  expect(enter('loud').gone).toBe(false);
});
