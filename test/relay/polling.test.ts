/** When rounds that only poll are due, and what that saves those who send nothing. */
import { describe, expect, test } from '@jest/globals';
import { relayOf } from '../../harness/inside.js';
import { Echo } from '../../harness/sim/network.js';
import { networkNamed } from '../../harness/sim/workloads.js';
import { Habit } from '../../src/relay/flows/habit.js';
import { Polling } from '../../src/relay/rounds/polling.js';
import { echoTime, finish, MINUTE, office, SECOND, talking } from '../churn/support.js';

function pollingOf(idlePaceMs = 50, restingPaceMs = 500) {
  const polling = new Polling(() => ({ idlePaceMs, restingPaceMs }));
  polling.onActivity(0);
  const pauseAt = (time, { open = false, habits = [] } = {}) => polling.nextAt(time, open, habits) - time;
  return { polling, pauseAt };
}

function habitOf(times, bytes = 64) {
  const habit = new Habit();
  for (const time of times) habit.onMessage(bytes, time);
  return habit;
}

describe('the pause between polls', () => {
  test('is the idle pace at first, grows with the silence, and is the resting pace after a minute', () => {
    const { pauseAt } = pollingOf();
    const [first, early, later, rested, night] = [1000, 4000, 20_000, 60_000, 8e6].map((t) => pauseAt(t));
    expect([first, early, rested, night]).toEqual([50, 50, 500, 500]);
    expect(later).toBeGreaterThan(early);
    expect(later).toBeLessThan(rested);
  });

  test('is short again as soon as anybody sends', () => {
    const { polling, pauseAt } = pollingOf();
    polling.onActivity(100_000);
    expect(pauseAt(100_001)).toBe(50);
  });

  test('stays longer after data on a steady beat, which shows nobody at work', () => {
    const { polling, pauseAt } = pollingOf();
    polling.onActivity(100_000, true);
    expect(pauseAt(100_001)).toBeGreaterThan(60);
    expect(pauseAt(100_001)).toBeLessThan(100);
  });

  test('is never shortened by a resting pace that is faster than the idle one', () => {
    expect(pollingOf(2000, 500).pauseAt(100_000)).toBe(2000);
  });

  test('is halved by an open flow on a slow channel', () => {
    expect(pollingOf(2000).pauseAt(1000, { open: true })).toBe(1000);
  });

  test('is nothing while a tunnel may react, and then grows back to the idle pace', () => {
    const { pauseAt } = pollingOf();
    const habits = [habitOf([0])];
    const [reacting, fading, over] = [150, 400, 1500].map((time) => pauseAt(time, { habits }));
    expect([reacting, over]).toEqual([0, 50]);
    expect(fading).toBeGreaterThan(0);
    expect(fading).toBeLessThan(50);
  });

  test('ends where a steady beat foretells a message', () => {
    const habits = [habitOf([0, 100_000, 200_000, 300_000])];
    const { from } = habits[0].beatAfter(300_000);
    expect(pollingOf().pauseAt(from - 20, { habits })).toBe(20);
  });
});

describe('a habit', () => {
  test('finds a beat in even intervals, and none in uneven ones', () => {
    const { from, to } = habitOf([0, 1000, 2010, 3000]).beatAfter(3000);
    expect([from < 3990, from > 3900, to > 4010, to < 4100]).toEqual([true, true, true, true]);
    expect(habitOf([0, 1000, 2500, 3000]).beatAfter(3000)).toBeUndefined();
  });

  test('gives a beat up when it is missed, or when data comes that is no reply to it', () => {
    const habit = habitOf([0, 5000, 10_000, 15_000]);
    expect(habit.beatAfter(21_000)).toBeUndefined();
    expect([habit.onRecord(15_050), habit.onRecord(17_000)]).toEqual([true, false]);
  });

  test('waits longer for a tunnel that reacts slowly, and hardly at all for one that never does', () => {
    expect(habitOf([0, 400]).reachMs).toBe(600);
    expect(habitOf([0, 5000, 12_000]).reachMs).toBe(30);
  });

  test('keeps a bounded record of a tunnel that sends much', () => {
    const habit = habitOf([0, 50_000, ...Array.from({ length: 1000 }, (_, i) => 60_000 + 10 * i)], 1e6);
    expect([habit.meanIntervalMs, habit.usualBytes]).toEqual([10, 4096]);
  });
});

test("a bystander's wire carries little beside a quiet connection, and less after a minute with no traffic", () => {
  const network = networkNamed('paper', { clients: 4, guards: 1 });
  const station = network.lan.of(network.clients[3]);
  const flow = new Echo(network.clients[0]);
  const { totals } = relayOf(network);
  const measure = (play) => {
    const read = () => [network.clock.now(), station.up + station.down, totals.rounds];
    const before = read();
    play();
    const [ms, bytes, rounds] = read().map((value, i) => value - before[i]);
    return { kilobytesPerSecond: bytes / ms, roundsPerSecond: (1000 * rounds) / ms };
  };
  const sendAndWait = (ms) => (flow.send(64), network.run(ms));

  sendAndWait(10_000);
  expect(measure(() => [9000, 11_000].forEach(sendAndWait)).kilobytesPerSecond).toBeLessThan(12);
  network.run(50_000);
  const resting = measure(() => network.run(10_000));
  expect(resting.kilobytesPerSecond).toBeLessThan(2);
  expect(resting.roundsPerSecond).toBeCloseTo(2, 0);
  sendAndWait(700);
  expect(flow.level).toBe(true);
});

describe('a resting channel', () => {
  const resting = (channel) =>
    office({ clients: 3, channel: { paceMs: 20, idlePaceMs: 200, restingPaceMs: 3000, ...channel } }).start();

  function roundsIn(network, ms) {
    const { totals } = relayOf(network);
    const before = totals.rounds;
    network.run(ms);
    return totals.rounds - before;
  }

  test('does not keep data from a destination waiting for the next poll', () => {
    const network = resting();
    talking(network.clients[0]);
    const { totals } = relayOf(network.run(70 * SECOND));
    const { rounds, downstreamBytes } = totals;
    const [{ events }] = network.until(() => totals.rounds > rounds).internet.open;
    events.data(new Uint8Array(10));
    network.run(50);
    expect(totals.downstreamBytes).toBeGreaterThan(downstreamBytes);
  });

  test.each([
    ['a flow, though that has ended', (network) => finish(network, talking(network.clients[0]))],
    [
      'a newcomer',
      (network) => {
        const [client] = network.clients;
        client.kill();
        network.run(SECOND);
        client.start();
        network.until(() => client.status().members === 3, MINUTE);
      },
    ],
  ])('returns to its idle pace for %s', (_, wake) => {
    const network = resting().run(70 * SECOND);
    expect(roundsIn(network, 6 * SECOND)).toBe(2);
    wake(network);
    expect(roundsIn(network.run(1500), 2 * SECOND)).toBeGreaterThanOrEqual(9);
  });

  test('meets a steady beat with a slot, also in a new epoch, and fails no request', () => {
    const network = resting({ epochSeconds: 45 });
    const flow = talking(network.clients[0]);
    const times = Array.from({ length: 14 }, () => {
      const took = echoTime(network, flow);
      network.run(20 * SECOND - took);
      return took;
    });
    expect(Math.max(...times.slice(-5))).toBeLessThan(200);
    expect(finish(network, flow, talking(network.run(70 * SECOND).clients[1]))).toEqual(['whole', 'whole']);
  });
});
