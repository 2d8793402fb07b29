import { Socket } from 'node:dgram';
import { expect, jest, test } from '@jest/globals';
import { DatagramQuota, DatagramSocket } from '../../src/transport/udp/datagram-socket.js';

test.each([
  [0, 1024],
  [65_536, 16],
])('a queue of %i-byte datagrams is full at %i, until one leaves', (size, room) => {
  const quota = new DatagramQuota();
  expect(Array.from({ length: 2000 }, () => quota.take(size)).filter(Boolean)).toHaveLength(room);
  quota.release(size);
  expect(quota.take(size)).toBe(true);
});

test('all sockets together queue a bounded count of datagrams, as copies, and closing makes room', () => {
  // Nothing is sent, so nothing leaves the queues.
  const { prototype } = Socket;
  const send = jest.spyOn(prototype, 'send').mockImplementation(() => {});
  const large = new Uint8Array(65_536);
  for (const expected of [16_384, 32_768]) {
    const sockets = Array.from({ length: 20 }, () => new DatagramSocket('127.0.0.1', { bound() {} }));
    for (const socket of sockets)
      for (let i = 0; i < 1000; i++) socket.send(large.subarray(0, 1), '127.0.0.1', 9);
    for (const socket of sockets) socket.close();
    expect(send.mock.calls.length).toBe(expected);
  }
  expect(send.mock.calls[0][0].buffer.byteLength).toBe(1);
  send.mockRestore();
});
