import { expect, test } from '@jest/globals';
import { judgeScores, scoreWindows } from '../../bench/leak.js';
import { shuffled } from '../../bench/statistics.js';
import { randomFrom } from '../../harness/sim/clock.js';
import { randomBelow } from '../../src/protocol/host/host.js';

const [CLIENTS, ROUND_MS, ROUNDS] = [10, 4, 30];

/** Every client has a bias of its own, and now and then sends a message that is no answer. */
function observe(delayWhenBusy) {
  const random = randomFrom('leak');
  const below = (bound) => randomBelow(random, bound);
  const traces = Array.from({ length: CLIENTS }, () => ({ datagrams: [], records: [] }));
  const windows = [];
  let time = 0;
  for (const busy of Array.from({ length: 12 }, () => shuffled([...traces.keys()], below)).flat()) {
    const from = time;
    traces[below(CLIENTS)].records.push({ time, bytes: 700 });
    for (let round = 0; round < ROUNDS; round++, time += ROUND_MS) {
      traces.forEach(({ datagrams, records }, client) => {
        const lag = 0.1 + client / 20 + below(1000) / 2000 + (client === busy ? delayWhenBusy(round) : 0);
        datagrams.push(time);
        records.push({ time: Math.max(time + lag, records.at(-1)?.time ?? 0), bytes: 300 });
      });
    }
    windows.push({ from, to: time, busy });
  }
  return judgeScores(
    scoreWindows(traces, windows),
    windows.map(({ busy }) => [busy]),
    below,
  );
}

test('clients that differ only by habit are told apart no better than by chance', () => {
  const { auc, chance } = observe(() => 0);
  expect(auc).toBeLessThan(0.6);
  expect(chance).toBeGreaterThan(0.53);
});

test('a shift smaller than the habits is found, in either direction', () => {
  for (const shift of [0.1, -0.1]) expect(observe(() => shift).auc).toBeGreaterThan(0.95);
});

test('answers that are sometimes late by a whole round are found by their byte count', () => {
  const { areas } = observe((round) => (round % 5 === 0 ? ROUND_MS : 0));
  expect(areas['tail since first answer']).toBeGreaterThan(0.95);
});

test('a trace with no answers gives no figure', () => {
  const silent = { datagrams: [], records: [] };
  expect(() => judgeScores(scoreWindows([silent, silent], [{ from: 0, to: 1 }]), [[0]])).toThrow(/too few/);
});

test('the area is the share of pairs in which a busy client outscores an idle one, with ties as half', () => {
  // Every client's median is 0, so these are also the scores without the habits.
  const scored = [
    [2, 1, 0],
    [0, 0, 1],
    [0, 0, 0],
  ].map((scores) => ({ only: scores }));
  expect(judgeScores(scored, [[0, 1], [2], []]).areas.only).toBe(1);
  // 2 beats all seven others, and 0 ties with five of them.
  expect(judgeScores(scored, [[0], [0], []]).areas.only).toBeCloseTo((7 + 5 / 2) / 14);
});
