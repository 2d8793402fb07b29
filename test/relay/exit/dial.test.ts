import { afterEach, beforeEach, expect, jest, test } from '@jest/globals';
import { EventEmitter } from 'node:events';
import { Dial } from '../../../src/relay/exit/dial.js';
import { parseIpAddress } from '../../../src/transport/host-syntax.js';

beforeEach(() => void jest.useFakeTimers());
afterEach(() => void jest.useRealTimers());

/** A dial whose sockets are played by the test: nothing is sent anywhere. */
async function dial(answers, permits = () => true, room = undefined) {
  const sockets = [];
  const results = [];
  new Dial({
    answers: answers.map(async (answer) => (Array.isArray(answer) ? answer.map(parseIpAddress) : answer)),
    deadlineMs: 30_000,
    permits,
    room,
    open(address) {
      const socket = Object.assign(new EventEmitter(), { host: String(address), destroy: jest.fn() });
      sockets.push(socket);
      return socket;
    },
    connected: (socket) => results.push(socket.host),
    failed: (failure) => results.push(failure),
  });
  await jest.advanceTimersByTimeAsync(0);
  return { sockets, results };
}

test('silent addresses are raced, families in turn, and the losers are closed', async () => {
  const { sockets, results } = await dial([['127.0.0.1', '127.0.0.2'], ['::1']]);
  expect(sockets).toHaveLength(1);
  jest.advanceTimersByTime(500);
  expect(sockets.map(({ host }) => host)).toEqual(['127.0.0.1', '::1', '127.0.0.2']);
  sockets[1].emit('connect');
  jest.runAllTimers();
  expect(results).toEqual(['::1']);
  expect(sockets.map(({ destroy }) => destroy.mock.calls.length)).toEqual([1, 0, 1]);
});

test('an address 280 ms away wins over a dead one that is tried after it', async () => {
  const { sockets, results } = await dial([['127.0.0.1'], ['::1']]);
  jest.advanceTimersByTime(280);
  sockets[0].emit('connect');
  expect(results).toEqual(['127.0.0.1']);
  expect(sockets.map(({ destroy }) => destroy.mock.calls.length)).toEqual([0, 1]);
});

test('attempts race only while their tunnel has room for more sockets, which the winner gives back', async () => {
  let [most, held] = [1, 1];
  const room = (sockets) => sockets <= most && (held = sockets) > 0;
  const { sockets } = await dial([['127.0.0.1', '127.0.0.2', '127.0.0.3']], undefined, room);
  jest.advanceTimersByTime(1000);
  expect(sockets).toHaveLength(1);
  most = 2;
  jest.advanceTimersByTime(1000);
  expect([sockets.length, held]).toEqual([2, 2]);
  sockets[1].emit('connect');
  expect(held).toBe(1);
});

test('a dial that nothing answers times out and leaves no socket', async () => {
  const { sockets, results } = await dial([['127.0.0.1']]);
  jest.runAllTimers();
  expect(results).toEqual(['timed-out']);
  expect(sockets[0].destroy).toHaveBeenCalled();
});

test.each([
  [['ENETUNREACH'], 'network-unreachable'],
  [['EHOSTUNREACH'], 'host-unreachable'],
  [['ETIMEDOUT'], 'timed-out'],
  [['EMFILE'], 'not-ready'],
  [['ENETUNREACH', 'ECONNREFUSED', 'ENETUNREACH'], 'connection-refused'],
])('attempts that fail with %j are told as %s', async (codes, failure) => {
  const { sockets, results } = await dial([codes.map(() => '127.0.0.1'), 'host-unreachable']);
  codes.forEach((code, index) => sockets[index].emit('error', { code }));
  expect(results).toEqual([failure]);
});

test("a connection that proves its address to be the machine's own is judged again", async () => {
  const { sockets, results } = await dial(
    [['127.0.0.1']],
    (address, local) => String(address) !== String(local),
  );
  Object.assign(sockets[0], { localAddress: '127.0.0.1' }).emit('connect');
  expect(results).toEqual(['refused-by-policy']);
});
