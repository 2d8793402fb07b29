import { afterEach, expect, test } from '@jest/globals';
import {
  inHistory,
  inRelayChannel,
  patch,
  patchAll,
  patchOne,
  restorePatches,
} from '../../harness/inside.js';

afterEach(restorePatches);

test('patching a method that is gone throws', () => {
  expect(() => patch({}, 'answer', () => 0)).toThrow('no "answer"');
  expect(() => patch({ answer: 1 }, 'answer', () => 0)).toThrow('not a method');
  expect(() => patchOne({}, 'rounds.send', () => 0)).toThrow('has no');
  expect(() => patchAll('client.unlisted', () => 0)).toThrow('no "client.unlisted"');
});

test('reading or replacing a field that is gone throws, though a field may hold undefined', () => {
  expect(() => inHistory({}).hash).toThrow('no "hash"');
  expect(() => (inHistory({}).hash = 1)).toThrow('no "hash"');
  expect(() => inHistory({ unlisted: 1 }).unlisted).toThrow('no "unlisted"');
  expect(() => inRelayChannel({ pool: {} }).setupStage).toThrow('has no');
  expect(inHistory({ hash: undefined }).hash).toBeUndefined();
});

test('patches stack, and are all taken back', () => {
  const holder = { twice: (n) => 2 * n };
  patch(holder, 'twice', (twice, n) => twice(n) + 1);
  patch(holder, 'twice', (twice, n) => twice(n) * 10);
  expect(holder.twice(3)).toBe(70);
  restorePatches();
  expect(holder.twice(3)).toBe(6);
});
