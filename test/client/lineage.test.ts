/** A restart that comes too soon after the last earns a cool-down. The relay must not set that clock for one client. */
import { expect, test } from '@jest/globals';
import { randomFrom, VirtualClock } from '../../harness/sim/clock.js';
import { Lineage } from '../../src/client/round/lineage.js';

const members = new Set(['alice', 'bob', 'carol']);
const POLICY = { minAnonymity: 2, buddies: [], strict: false, cooldownSeconds: [60, 60] };
const ignore = () => undefined;

/** Why a lineage cools down at a restart, if it does, when `earlier` happened a second before. */
function breachAfter(earlier) {
  const clock = new VirtualClock();
  const host = { clock, random: randomFrom(1), kind: () => 'default', changed: ignore, held: ignore };
  const lineage = new Lineage(POLICY, host);
  const open = (marks) =>
    lineage.opened({
      members,
      continuing: members,
      markedNew: false,
      restart: false,
      restartMs: 3_600_000,
      ...marks,
    });
  const use = () => lineage.used(false);
  open({ markedNew: true });
  earlier({ open, use });
  clock.run(1000);
  use();
  expect(lineage.active).toBe(true);
  open({ restart: true });
  return lineage.obstacle()?.cause.kind;
}

test('R17: a restart that ended a lineage makes the next one early', () => {
  expect(breachAfter(({ open, use }) => (use(), open({ restart: true })))).toBe('early-restart');
});

test('R17: a restart that met an idle client does not', () => {
  expect(breachAfter(({ open }) => open({ restart: true }))).toBeUndefined();
});

test('R13: nor does one from a history that the client has lost', () => {
  const forked = ({ open, use }) => (use(), open({ restart: true }), open({ markedNew: true }));
  expect(breachAfter(forked)).toBeUndefined();
});
