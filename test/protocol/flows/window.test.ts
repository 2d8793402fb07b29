import { Pool, Window } from '../../../src/protocol/flows/window.js';

const [KIB, MIB] = [2 ** 10, 2 ** 20];
const poolsOf = (growth = 64 * MIB) => ({ start: new Pool(48 * MIB), growth: new Pool(growth) });

/** A sender that uses all its credit, and a reader that stays so far behind. Returns the last window. */
function transfer(pools, behind) {
  let [limit, received, consumed] = [0, 0, 0];
  const window = new Window(pools, (granted) => (limit = granted));
  limit = window.first;
  while (received < 20 * MIB) {
    window.receive(16 * KIB, 0);
    received += 16 * KIB;
    while (received - consumed > behind || received === limit) {
      window.consume(16 * KIB);
      consumed += 16 * KIB;
    }
  }
  return { window, size: limit - consumed };
}

test('a window grows to 4 MiB for a reader that keeps up, and not at all for one that does not', () => {
  expect(transfer(poolsOf(), 0).size).toBe(4 * MIB);
  expect(transfer(poolsOf(), Infinity).size).toBeLessThanOrEqual(256 * KIB);
});

test('growth stays within its pool, and all of it is given back', () => {
  const pools = poolsOf(MIB);
  const { window, size } = transfer(pools, 0);
  expect(size).toBeLessThanOrEqual(MIB + 256 * KIB);
  window.release();
  expect([pools.start.used, pools.growth.used]).toEqual([0, 0]);
});

test('no window grows while the pool is crowded', () => {
  const pools = { ...poolsOf(), growth: new Pool(64 * MIB, () => true) };
  expect(transfer(pools, 0).size).toBeLessThanOrEqual(256 * KIB);
});

test('the first windows of 2,000 streams fit in 64 MiB', () => {
  const pools = poolsOf();
  const firsts = Array.from({ length: 2000 }, () => new Window(pools, () => {}).first);
  expect(firsts[50]).toBe(256 * KIB);
  expect(pools.start.used).toBeLessThan(64 * MIB);
});

test('data beyond the credit is an error', () => {
  const window = new Window(poolsOf(), () => {});
  window.receive(window.first, 0);
  expect(() => window.receive(1, 0)).toThrow(/beyond the credit/);
});

test('credit is dated by the record that earned it, however late it is consumed', () => {
  const rounds = [];
  const window = new Window(poolsOf(), (_, round) => rounds.push(round));
  for (const round of [10, 11, 12, 13]) window.receive(40 * KIB, round);
  window.consume(160 * KIB);
  expect(rounds).toEqual([11, 13]);
});
