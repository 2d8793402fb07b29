import { expect, test } from '@jest/globals';
import { NoticeMeter, noticesAllowed } from '../../bench/notices.js';
import { judge } from '../../bench/report/verdict.js';

const delay = { must: { ratio: 2 }, aim: { ratio: 1.3 } };
const verdict = (row, result, binding = true) => judge(row, result, binding).verdict;

test('a delay passes below its ratio, and a rate above', () => {
  expect([26, 40, 41].map((ms) => verdict(delay, { runs: [ms], baseline: [20] }))).toEqual([
    'aim',
    'must',
    'short',
  ]);
  const rate = { higherIsBetter: true, must: { ratio: 0.1 }, aim: { ratio: 0.35 } };
  expect([35, 10, 9].map((mbps) => verdict(rate, { runs: [mbps], baseline: [100] }))).toEqual([
    'aim',
    'must',
    'short',
  ]);
});

test('nothing passes without samples, without its baseline, with heavy loss or in a tiny run', () => {
  expect(verdict(delay, { runs: [[]], baseline: [20] })).toBe('error');
  expect(verdict(delay, { runs: [1] })).toBe('short');
  expect(verdict({ must: { value: 100 } }, { runs: [1], spoilt: true })).toBe('short');
  expect(verdict(delay, { runs: [1], baseline: [20] }, false)).toBe('measured');
});

test('a target may bound the tail, or the excess over the baseline, and all its bounds must hold', () => {
  const both = { must: { value: 80, p95: 250 } };
  const runs = (usual, worst) => [[...Array(9).fill(usual), worst, worst]];
  expect(verdict(both, { runs: runs(80, 250) })).toBe('must');
  expect(verdict(both, { runs: runs(80, 251) })).toBe('short');
  expect(verdict(both, { runs: runs(81, 250) })).toBe('short');
  expect([90, 91].map((ms) => verdict({ must: { more: 60 } }, { runs: [ms], baseline: [30] }))).toEqual([
    'must',
    'short',
  ]);
});

test('a row is allowed the notices that the default rate brings 99 times in 100, unless it provokes them', () => {
  // The 99th percentiles of Poisson distributions with means of 0.25, 1 and 60.
  expect([15_000, 60_000, 3_600_000].map(noticesAllowed)).toEqual([2, 4, 79]);
  const result = (count) => ({ runs: [20], baseline: [20], notices: { count, elapsedMs: 60_000 } });
  expect([4, 5].map((count) => verdict(delay, result(count)))).toEqual(['aim', 'late']);
  expect(verdict({ ...delay, provokesNotices: true }, result(500))).toBe('aim');
});

test("notices add up over a relay's restart, and leave out what was skipped", async () => {
  let lateNotices = 7;
  const tunnel = { relay: { process: 'first' }, status: async () => ({ totals: { lateNotices } }) };
  const meter = new NoticeMeter();
  const countAt = async (count) => ((lateNotices = count), (await meter.read(tunnel)).count);
  expect([await countAt(7), await countAt(9)]).toEqual([0, 2]);
  lateNotices = 20;
  await meter.skip(tunnel);
  expect(await countAt(21)).toBe(3);
  tunnel.relay.process = 'second';
  expect(await countAt(4)).toBe(7);
});
