import { expect, test } from '@jest/globals';
import { countVolume, onEveryMebibyte } from '../../src/system/volume.js';

test('the listener hears of each mebibyte, and not of less', () => {
  let heard = 0;
  onEveryMebibyte(() => heard++);
  const after = (bytes) => (countVolume(bytes), heard);
  expect([2 ** 20 - 1, 1, 2 ** 19, 2 ** 19].map(after)).toEqual([0, 1, 1, 2]);
});
