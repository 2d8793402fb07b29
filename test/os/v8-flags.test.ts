import { expect, jest, test } from '@jest/globals';

const setFlagsFromString = jest.fn();
jest.unstable_mockModule('node:v8', () => ({ setFlagsFromString }));
const { tuneEngine } = await import('../../src/system/v8-settings.js');

test('no flag that the optimising compiler reads is changed under it', () => {
  tuneEngine(true);
  expect(setFlagsFromString).toHaveBeenCalledTimes(1);
  expect(setFlagsFromString.mock.calls.join(' ')).not.toMatch(/inlin|--(no-)?turbo|--(no-)?maglev/);
});
