import { expect, jest, test } from '@jest/globals';
import { VirtualClock } from '../../harness/sim/clock.js';
import { PersonaControls } from '../../src/client/persona-controls.js';
import { StoredHolds } from '../../src/client/stored-holds.js';
import { readState, writeState } from '../../src/config/home/state.js';
import { systemRandom } from '../../src/system/clock.js';
import { scratch } from '../support/homes.js';

function controlled(more = {}) {
  const [clock, client] = [new VirtualClock(), { finish: jest.fn() }];
  return { clock, client, controls: new PersonaControls({ clock, client, random: systemRandom, ...more }) };
}

test('finish ends the personas at once, and counts down a stay that a second call does not change', async () => {
  const { clock, client, controls } = controlled();
  const left = jest.fn();
  void controls.finished.then(left);
  controls.finish();
  const { leavingInSeconds } = controls.status();
  clock.run(1000 * (leavingInSeconds - 1));
  controls.finish();
  await Promise.resolve();
  expect([controls.status(), client.finish.mock.calls, left.mock.calls]).toEqual([
    { leavingInSeconds: 1 },
    [[]],
    [],
  ]);
  expect(() => controls.renew()).toThrow('has finished');
  clock.run(1001);
  await Promise.resolve();
  expect(left).toHaveBeenCalled();
});

test('the stay is random, from two to five minutes', () => {
  const stays = Array.from({ length: 500 }, () => {
    const { controls } = controlled();
    controls.finish();
    return controls.status().leavingInSeconds;
  });
  expect(stays.filter((seconds) => seconds < 120 || seconds > 300)).toEqual([]);
  expect(new Set(stays).size).toBeGreaterThan(100);
});

test('a client with a password opens no port that does without it', async () => {
  await expect(controlled({ hasPassword: true }).controls.openCommand()).rejects.toThrow('password');
});

test('holds and earlier sets outlast a restart, until a renewal, and only the last 16 names do', () => {
  const dir = scratch();
  const reopened = () => new StoredHolds(readState(dir));
  const save = (name, hold) => writeState(dir, reopened().set(name, hold, 1000));
  save('default', { milliseconds: 5000, earlierSet: 4 });
  save('mail', { milliseconds: Infinity, earlierSet: 3 });
  save('chat', { milliseconds: 5000, earlierSet: 3 });
  save('chat', undefined);
  expect(Object.fromEntries(reopened().left(2000))).toEqual({
    default: { milliseconds: 4000, earlierSet: 4 },
    mail: { milliseconds: Infinity, earlierSet: 3 },
  });
  const names = Array.from({ length: 16 }, (_, i) => `name-${i}`);
  for (const name of names) save(name, { milliseconds: 1, earlierSet: 2 });
  expect([...reopened().left(0).keys()]).toEqual([...names, 'default']);
});

test('after the clock is set back, a hold lasts its own length once, and an endless one stays endless', () => {
  const [dir, then, behind] = [scratch(), 1e12, 1e12 - 8 * 3_600_000];
  const restart = (now) => {
    const stored = new StoredHolds(readState(dir));
    const fitted = stored.fitToClock(now, 180_000);
    if (fitted) writeState(dir, fitted);
    return Object.fromEntries([...stored.left(now)].map(([name, hold]) => [name, hold.milliseconds]));
  };
  const stored = new StoredHolds({ personas: [{ name: 'earlier-release', holdUntil: then + 100_000 }] });
  stored.set('mail', { milliseconds: Infinity }, then);
  stored.set('chat', { milliseconds: 900_000 }, then);
  writeState(dir, stored.set('default', { milliseconds: 70_000 }, then));
  expect(restart(then + 10_000)).toMatchObject({ default: 60_000, chat: 890_000, 'earlier-release': 90_000 });
  expect(restart(behind)).toEqual({
    default: 70_000,
    chat: 900_000,
    mail: Infinity,
    'earlier-release': 180_000,
  });
  expect(restart(behind + 70_000)).toMatchObject({ default: 0, chat: 830_000, mail: Infinity });
});
