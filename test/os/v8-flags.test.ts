import { afterEach, expect, jest, test } from '@jest/globals';
import { countVolume } from '../../src/system/volume.js';

const MB = 1024 * 1024;
const setFlagsFromString = jest.fn();
jest.unstable_mockModule('node:v8', () => ({ setFlagsFromString }));
const { tuneEngine } = await import('../../src/system/v8-settings.js');

afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
  setFlagsFromString.mockClear();
});

/** The flags that are set while a node moves two mebibytes a second, with these megabytes in use in each second. */
function flagsWith(isClient, ...seconds) {
  jest.useFakeTimers();
  tuneEngine(isClient);
  for (const { rss, heap } of seconds) {
    jest.spyOn(process, 'memoryUsage').mockReturnValue({ rss: rss * MB, heapUsed: heap * MB });
    countVolume(MB);
    countVolume(MB);
    jest.advanceTimersByTime(1000);
  }
  return setFlagsFromString.mock.calls.join(' ');
}

const growthIn = (flags) => [...flags.matchAll(/--heap-growing-percent=(\S+)/g)].map(([, value]) => value);

test.each([true, false])('no flag that the optimising compiler reads is changed under it', (isClient) => {
  const flags = flagsWith(isClient, { rss: 100, heap: 16 });
  expect(flags).toContain('--minor-gc-task-trigger');
  expect(flags).not.toMatch(/inlin|--(no-)?turbo|--(no-)?maglev/);
});

test("a relay's heap gets the same room whatever its size, and none once the process is large", () => {
  const sizes = [
    { rss: 120, heap: 16 },
    { rss: 170, heap: 64 },
    { rss: 200, heap: 64 },
    { rss: 230, heap: 64 },
  ];
  expect(growthIn(flagsWith(false, ...sizes))).toEqual(['200', '50', '12', '0']);
});

test("a client's heap gets no more room", () => {
  expect(growthIn(flagsWith(true, { rss: 120, heap: 16 }))).toEqual([]);
});

test('a relay that cannot learn its size, for want of a descriptor, goes on', () => {
  tuneEngine();
  const measure = jest.spyOn(process, 'memoryUsage').mockImplementation(() => {
    throw Object.assign(new Error('too many open files'), { code: 'EMFILE' });
  });
  expect(() => countVolume(2 * MB)).not.toThrow();
  expect(measure).toHaveBeenCalled();
});
