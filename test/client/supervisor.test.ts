import { EventEmitter } from 'node:events';
import { expect, jest, test } from '@jest/globals';
import { VirtualClock } from '../../harness/sim/clock.js';
import { createVitalsMemory, VitalSigns } from '../../src/client/shared/vital-signs.js';
import { Supervisor } from '../../src/client/supervisor.js';

const ADDRESS = '127.0.0.1:4321';

/** A supervisor whose threads are played by the test. `sleep` moves the time on and fires no timer. */
function supervised() {
  const timers = new VirtualClock();
  let slept = 1;
  const clock = { now: () => timers.now() + slept, after: (...alarm) => timers.after(...alarm) };
  const vitals = new VitalSigns(createVitalsMemory());
  const [threads, told, failures] = [[], [], []];
  function start(address) {
    const thread = Object.assign(new EventEmitter(), { address, at: clock.now(), answers: true, ports: [] });
    thread.postMessage = (message) => {
      if (message.port) thread.ports.push(message.port);
      if (message.type === 'heartbeat' && thread.answers)
        timers.after(1, () => thread.emit('message', message));
    };
    thread.terminate = () => timers.after(0, () => thread.emit('exit'));
    threads.push(thread);
    return thread;
  }
  const host = {
    clock,
    vitals,
    start,
    tell: (each) => told.push(each),
    failed: (each) => failures.push(each),
  };
  const supervisor = new Supervisor(host);
  const listen = () => threads.at(-1).emit('message', { type: 'listening', address: ADDRESS });
  /** Makes the latest thread fail, and gives the time until the next one starts. */
  function crash(fail = (thread) => thread.emit('error', new TypeError('secret.test'))) {
    const [count, at] = [threads.length, clock.now()];
    fail(threads.at(-1));
    while (threads.length === count) timers.run(100);
    return threads.at(-1).at - at;
  }
  const sleep = (milliseconds) => (slept += milliseconds);
  return {
    supervisor,
    vitals,
    threads,
    told,
    failures,
    listen,
    crash,
    sleep,
    run: (time) => timers.run(time),
  };
}

test('restarts at the same address, ever more slowly, until a thread has lasted', () => {
  const { threads, failures, listen, crash, run } = supervised();
  const waits = Array.from({ length: 11 }, () => (listen(), crash()));
  expect(waits).toEqual([100, 200, 400, 800, 1600, 3200, 6400, 12_800, 25_600, 30_000, 30_000]);
  listen();
  run(601_000);
  expect(crash()).toBe(100);
  expect(threads.map(({ address }) => address)).toEqual([undefined, ...Array(12).fill(ADDRESS)]);
  expect(failures[0]).toEqual({ kind: 'error', detail: expect.stringMatching(/^TypeError at /) });
  expect(JSON.stringify(failures)).not.toContain('secret.test');
});

test('a port that is taken stops the first start, and only delays a later one', () => {
  const taken = { type: 'failed', message: 'taken', fields: { code: 'EADDRINUSE' } };
  const first = supervised();
  first.threads[0].emit('message', taken);
  first.run(60_000);
  expect([first.told[0], first.threads.length]).toEqual([taken, 1]);

  const { listen, crash, told } = supervised();
  listen();
  crash();
  expect(crash((thread) => thread.emit('message', taken))).toBe(200);
  expect(told).toEqual([{ type: 'listening', address: ADDRESS }]);
});

test('ten missed heartbeats are a hang, and a night of sleep is not', () => {
  const { threads, failures, vitals, listen, sleep, run } = supervised();
  listen();
  run(1000);
  sleep(8 * 3_600_000);
  run(60_000);
  threads[0].answers = false;
  run(9000);
  expect([failures, vitals.failedAt]).toEqual([[], undefined]);
  run(3000);
  expect([failures.map(({ kind }) => kind), threads.length]).toEqual([['hang'], 2]);
  expect(vitals.failedAt).toBeDefined();
});

test('a port for a thread that has failed is closed, and not given to the next', () => {
  const { supervisor, threads, vitals, listen, crash } = supervised();
  const [stale, fresh] = [{ close: jest.fn() }, { close: jest.fn() }];
  listen();
  const first = vitals.runningSince;
  crash();
  listen();
  supervisor.connect(stale, first);
  supervisor.connect(fresh, vitals.runningSince);
  expect([stale.close.mock.calls.length, threads[1].ports]).toEqual([1, [fresh]]);
});

test.each(['running', 'backing off'])(
  'stops while %s, with no help from a thread, and starts no other',
  (state) => {
    const { supervisor, threads, told, listen, run } = supervised();
    listen();
    if (state === 'backing off') threads[0].emit('exit');
    supervisor.stop();
    run(60_000);
    expect([told.at(-1), threads.length]).toEqual([{ type: 'stopped' }, 1]);
  },
);
