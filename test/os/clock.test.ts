import { expect, test } from '@jest/globals';
import { fillRandom } from '../../src/protocol/host/host.js';
import { toHex } from '../../src/protocol/wire/bytes.js';
import { countingSleep, systemClock, systemRandom } from '../../src/system/clock.js';

test('sleep counts as time, and setting the wall clock does not', () => {
  const time = { steady: 10, wall: 5e6, boot: 700 };
  const now = countingSleep({ steady: () => time.steady, wall: () => time.wall, sinceBoot: () => time.boot });
  for (const step of [1e6, -3e6]) {
    time.wall += step;
    expect(now()).toBe(10);
  }
  for (const total of [60_010, 120_010]) {
    time.wall += 60_000;
    time.boot += 60_000;
    expect([now(), now()]).toEqual([total, total]);
  }
});

test('an alarm fires neither early by its own clock nor inside the call', async () => {
  for (const delay of [0, 0.01, 0.6, 1, 2.9]) {
    const due = systemClock.now() + delay;
    let returned = false;
    const fired = new Promise((resolve) =>
      systemClock.after(delay, () => resolve(returned && systemClock.now() >= due)),
    );
    returned = true;
    expect(await fired).toBe(true);
  }
});

test('a cancelled alarm stays silent, and a very long one does not overflow', async () => {
  const fired = [];
  for (const delay of [0, 0.5, 2]) systemClock.after(delay, () => fired.push(delay)).cancel();
  const long = systemClock.after(2 ** 40, () => fired.push('long'));
  await new Promise((resolve) => systemClock.after(10, resolve));
  long.cancel();
  expect(fired).toEqual([]);
});

test('draws differ, and each has memory of its own', () => {
  const draws = Array.from({ length: 600 }, (_, i) => systemRandom([32, 33, 256, 5000][i % 4]));
  expect(new Set(draws.map((draw) => toHex(draw.subarray(-16)))).size).toBe(600);
  expect(draws.every((draw) => draw.buffer.byteLength === draw.length)).toBe(true);
});

test.each([16, 5000])('each draw of %i bytes into the same memory overwrites all of it', (length) => {
  const bytes = new Uint8Array(length);
  const ends = Array.from({ length: 600 }, () => {
    fillRandom(systemRandom, bytes);
    return [bytes.subarray(0, 8), bytes.subarray(-8)].map(toHex);
  });
  expect(new Set(ends.flat()).size).toBe(1200);
});
