import { expect, test } from '@jest/globals';
import { DatagramQuota } from '../../src/transport/udp/datagram-socket.js';

test.each([
  [0, 1024],
  [65_536, 16],
])('a queue of %i-byte datagrams is full at %i, until one leaves', (size, room) => {
  const quota = new DatagramQuota();
  expect(Array.from({ length: 2000 }, () => quota.take(size)).filter(Boolean)).toHaveLength(room);
  quota.release(size);
  expect(quota.take(size)).toBe(true);
});
