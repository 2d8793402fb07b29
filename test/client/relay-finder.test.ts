import { VirtualClock } from '../../harness/sim/clock.js';
import { RelayFinder } from '../../src/client/relay-finder.js';

/** `up` has the addresses at which the relay answers. A probe of any other takes 5 s to fail. */
function laptop(up, addresses = { inside: ['cable', 'wifi'], outside: ['public'] }) {
  const clock = new VirtualClock();
  const [moves, probed] = [[], []];
  const finder = new RelayFinder({
    clock,
    addresses: () => addresses,
    probe(address, done) {
      const found = up.includes(address);
      probed.push(address);
      return clock.after(found ? 20 : 5000, () => done(found));
    },
    moved: () => moves.push(finder.address),
  });
  finder.search();
  return { clock, finder, moves, probed };
}

test.each([
  [['wifi', 'public'], 'wifi', false],
  [['public'], 'public', true],
  [[], 'cable', false],
])('where the relay answers at %j, a client dials %s', (up, address, outside) => {
  const { clock, finder, moves } = laptop(up);
  clock.run(7000);
  expect([finder.address, finder.outside]).toEqual([address, outside]);
  expect(moves).toEqual(address === 'cable' ? [] : [address]);
});

test('a relay that comes back while it is being looked for is not taken to be far away', () => {
  const up = ['public'];
  const { clock, moves } = laptop(up);
  clock.after(1010, () => up.push('cable'));
  clock.run(60_000);
  expect(moves).toEqual([]);
});

test('after a link from outside, the office is tried first again', () => {
  const { clock, finder } = laptop(['public']);
  clock.run(7000);
  finder.search();
  expect(finder.address).toBe('cable');
});

test('a gap is bridged only over addresses that lead to the same channels', () => {
  const [inside, outside] = [laptop(['cable']), laptop(['b'], { inside: ['cable'], outside: ['a', 'b'] })];
  outside.clock.run(7000);
  expect([inside.finder.alternatives(), outside.finder.alternatives()]).toEqual([['wifi'], ['a']]);
});

test('nothing is probed once there is a link, or if the relay has one address', () => {
  const [linked, plain] = [laptop(['public']), laptop([], { inside: ['cable'], outside: [] })];
  linked.finder.stop();
  for (const { clock } of [linked, plain]) clock.run(60_000);
  expect([linked.probed, plain.probed]).toEqual([[], []]);
});
