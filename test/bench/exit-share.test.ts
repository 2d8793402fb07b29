import { expect, test } from '@jest/globals';
import { exitShare } from '../../bench/profile/exit-share.js';

test("the exit's share of a profile counts what it calls, and no queue of the rounds", () => {
  const node = (id, file, children) => ({
    id,
    children,
    callFrame: { functionName: 'f', url: `file:///dist/${file}` },
  });
  const nodes = [
    node(1, 'relay/rounds/rounds.js', [2, 4]),
    node(2, 'relay/exit/stream.js', [3]),
    node(3, 'protocol/wire/bytes.js'),
    node(4, 'protocol/flows/queues.js'),
  ];
  const samples = [2, 1, 4, 2, 3, 3, 1, 1];
  expect(exitShare({ nodes, samples, timeDeltas: samples.map(() => 500) })).toEqual({
    share: 0.5,
    stretchesMs: [1.5, 0.5],
  });
});
