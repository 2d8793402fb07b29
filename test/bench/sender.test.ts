// The classifiers that look for a sender, on logs made up by a model of a client that leaks and of one that does not.
import { describe, expect, test } from '@jest/globals';
import { carouselScores, heldLinkScores, logScores, pairsScores } from '../../bench/sender/classifiers.js';
import { judgeGuesses, judgeSuspicions } from '../../bench/sender/luck.js';
import { markOf, marksIn } from '../../bench/sender/marks.js';
import { shuffled } from '../../bench/statistics.js';
import { randomFrom } from '../../harness/sim/clock.js';
import { randomBelow } from '../../src/protocol/host/host.js';

/** Not in the order of their names, by which the carousel places them. */
const NAMES = ['c', 'a', 'b', 'f', 'e', 'd'];
const BEAT_MS = 20;

const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));
function seeded(seed) {
  const random = randomFrom(seed);
  return (bound) => randomBelow(random, bound);
}

function guess(scoresOf, logOf, trials = 30) {
  const below = seeded('sender');
  const trial = () => {
    const sender = below(NAMES.length);
    return { sender, scores: scoresOf(logOf(NAMES[sender], below), NAMES, BEAT_MS) };
  };
  return judgeGuesses(times(trials, trial), below);
}

const carouselLog = (place) => (sender, below) => ({
  writes: [{ id: 1, round: 6 * below(100) + 'abcdef'.indexOf(sender) + place(below) }],
});

/** `misses` says whether a reply misses the round after its prompt. One client is late for every prompt. */
const pairsLog = (misses) => (sender, below) => {
  const prompts = times(24, (id) => ({
    id,
    round: 10 * id,
    releasesAt: 50 * id,
    held: shuffled(NAMES, below).slice(3),
  }));
  const notices = prompts.map(({ round }) => ({ name: NAMES[below(6)], from: round, through: round }));
  const writes = prompts.map(({ id, round, held }) => {
    const missed = misses({ held: held.includes(sender), late: notices[id].name === sender }, below);
    return { id, round: round + 1 + Number(missed) };
  });
  return { prompts, writes, notices, sent: times(240, (round) => ({ round, time: 5 * round })) };
};

/** Each client has a distance of its own. A slot holds what was written by `filledAt`. */
const honestLog =
  (filledAt, ownerLagMs = 0) =>
  (sender, below) => {
    const log = { answers: [], writes: [] };
    const phase = 30 + below(20);
    for (let round = 0; round < 400; round++) {
      for (const [distance, name] of NAMES.entries()) {
        const arrival = 7 * round + distance + below(500) / 100;
        const id = log.writes.length;
        const writes = name === sender && phase + id * BEAT_MS <= filledAt(arrival, 7 * round);
        if (writes) log.writes.push({ id, round });
        log.answers.push({ name, round, time: arrival + (writes ? ownerLagMs : 0) });
      }
    }
    return log;
  };

const atCutoff = (_, cutoff) => cutoff;

describe.each([
  ['round 1 of a bunch', carouselScores, carouselLog(() => 0)],
  ['round 5 of a bunch', carouselScores, carouselLog(() => 4)],
  ['missed rounds after holds', pairsScores, pairsLog(({ held }) => held)],
  ['delay after holds, reversed', pairsScores, pairsLog(({ held }) => !held)],
  ['delay after notices', pairsScores, pairsLog(({ late }) => late)],
  ['gap before a write', logScores, honestLog((arrival) => arrival)],
  ['fit to the beat', logScores, honestLog((arrival) => arrival)],
  ['lag of the answer with a write', logScores, honestLog(atCutoff, 0.7)],
])('the classifier "%s"', (name, scoresOf, logOf) => {
  test('names a sender that leaks in that way', () => {
    const { figures, leans, luck } = guess(scoresOf, logOf);
    expect(figures[name]).toBeGreaterThan(0.85);
    expect(leans[name]).toBeGreaterThan(5);
    expect(luck).toBeLessThan(0.5);
  });
});

test.each([
  ['carousel', carouselScores, carouselLog((below) => below(6))],
  ['pairs', pairsScores, pairsLog((_, below) => below(2) === 0)],
  ['honest log', logScores, honestLog(atCutoff)],
])('the %s does no better than luck against a sender that does not leak', (_, scoresOf, logOf) => {
  const { figure, luck } = guess(scoresOf, logOf);
  expect(figure).toBeLessThanOrEqual(luck);
});

test('a log without writes gives no scores, and no trials give no figure', () => {
  const empty = { writes: [], prompts: [], sent: [], notices: [], answers: [] };
  for (const scoresOf of [carouselScores, pairsScores, logScores])
    expect(scoresOf(empty, NAMES, BEAT_MS)).toBeUndefined();
  expect(() => judgeGuesses([])).toThrow(/no trial/);
  expect(() => judgeSuspicions({ delay: [1, 2] }, [true, true])).toThrow(/both kinds/);
});

test('luck is the binomial limit for one classifier, and more for the best of several', () => {
  const luckOf = (count) => {
    const naming = (client) => [`client ${client}`, times(4, (other) => Number(other === client))];
    const trials = times(40, () => ({ sender: 0, scores: Object.fromEntries(times(count, naming)) }));
    return 40 * judgeGuesses(trials, seeded('luck')).luck;
  };
  // Of 40 guesses among 4, more than 16 hit 1.2% of the time, and more than 17 hit 0.5% of the time.
  expect([16, 17]).toContain(luckOf(1));
  expect(luckOf(4)).toBe(18);
});

test('equal scores count as a guess', () => {
  expect(judgeGuesses([{ sender: 0, scores: { blind: [3, 3, 3, 3] } }]).figure).toBe(0.25);
});

function suspect(shiftMs, driftMs) {
  const below = seeded('held link');
  const labels = times(100, () => shuffled([true, false], below)).flat();
  const delays = labels.map((same, i) => 100 + driftMs * i + below(500) / 100 + (same ? shiftMs : 0));
  return judgeSuspicions(heldLinkScores(delays), labels, below);
}

test('a held link shows in the delay either way, and through a drifting release', () => {
  for (const shiftMs of [20, -20]) expect(suspect(shiftMs, 0).figures.delay).toBe(1);
  const { figures } = suspect(10, 1);
  expect(figures.delay).toBeLessThan(0.6);
  expect(figures['delay against its neighbours']).toBeGreaterThan(0.9);
});

test('a held link that makes no difference stays within luck', () => {
  const { figure, luck } = suspect(0, 1);
  expect(figure).toBeLessThanOrEqual(luck);
  expect(luck).toBeGreaterThan(0.6);
  expect(luck).toBeLessThan(0.64);
});

test('marks are found among other bytes', () => {
  expect(marksIn(Buffer.from(`\xff${markOf(7)}\0<mark>${markOf(123_456)}`, 'latin1'))).toEqual([7, 123_456]);
});
