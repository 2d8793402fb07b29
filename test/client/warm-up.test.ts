import { expect, test } from '@jest/globals';
import { randomFrom, VirtualClock } from '../../harness/sim/clock.js';
import { Network } from '../../harness/sim/network.js';
import { warmUp } from '../../src/client/round/timing/warm-up.js';

test.each(['masks', 'tags'])('a rehearsal with %s carries traffic, and touches nothing real', (lock) => {
  const { group } = new Network({ channels: [{}, { name: 'other', lock }] });
  const clock = new VirtualClock();
  // No identity, log, curve thread or disk: any use of them would throw.
  const host = {
    clock,
    random: randomFrom('rehearsal'),
    sleepUntil: () => undefined,
    spinUntil: () => undefined,
  };
  const { rounds, sent } = warmUp(host, group, 1);
  expect(rounds).toBe(150);
  expect(sent).toBeGreaterThan(20);
  expect(clock.pending).toBe(0);
});

test('R10: the warm-up finds a machine slow whose work takes longer', () => {
  const { group } = new Network();
  const slownessAt = (stepMs) => {
    let time = 0;
    const clock = { now: () => (time += stepMs), after: () => ({ cancel() {} }) };
    return warmUp({ clock, random: randomFrom('warm-up') }, group, 0).slowness;
  };
  expect(slownessAt(0)).toBe(1);
  expect(slownessAt(0.3)).toBeGreaterThan(3);
});
