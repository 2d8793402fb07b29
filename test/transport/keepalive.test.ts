import { expect, test } from '@jest/globals';
import { Keepalive } from '../../src/transport/link/keepalive.js';

/** One letter for each check: fine, ping or dead. */
function steps(seconds, counts) {
  const keepalive = new Keepalive(0);
  return seconds.map((second) => keepalive.check(second * 1000, ...counts(second))[0]).join('');
}
const TEN = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10];

test('a busy link is never pinged', () => expect(steps(TEN, (s) => [s, s])).toBe('ffffffffff'));

test('a silent peer is pinged from three seconds and dead at ten', () =>
  expect(steps(TEN, (s) => [0, s])).toBe('ffpppppppd'));

test('a side that only receives speaks up, and does not give up', () =>
  expect(steps(TEN, (s) => [s, 0])).toBe('ffpppppppp'));

test('after a sleep the peer gets two pings to answer', () => {
  expect(steps([1, 600, 601, 602], (s) => [Math.min(s, 2), s])).toBe('fppd');
  expect(steps([1, 600, 601, 602], (s) => [s > 600 ? 2 : 1, s])).toBe('fpff');
});
