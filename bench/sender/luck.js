/**
 * How well the best of several classifiers did, and what luck reaches. Luck is found by giving the same scores
 * random labels many times and taking the best classifier each time, so trying more of them raises no more alarms.
 */
import { randomInt } from 'node:crypto';
import { deviation, mean, shuffled, sum } from '../statistics.js';

const DRAWS = 4000;
const FALSE_ALARMS = 0.01;

/** The least figure that at most one draw in a hundred exceeds. */
export const limitOf = (draw) =>
  Float64Array.from({ length: DRAWS }, draw).sort()[Math.ceil((1 - FALSE_ALARMS) * DRAWS) - 1];

export function bestOf(figures) {
  const [best, figure] = Object.entries(figures).reduce((a, b) => (b[1] > a[1] ? b : a));
  return { best, figure, figures };
}

/** The chance of naming each client: the highest score is named, and a tie is settled by lot. */
function guessOf(scores) {
  const top = scores.map((score) => score === Math.max(...scores));
  return top.map((isTop) => isTop / sum(top));
}

/** By how many standard deviations the senders outscore the others over all trials. It shows weaker leaks than hits do. */
function leanOf(scores, senders) {
  const leads = scores.map((row, trial) => row[senders[trial]] - mean(row));
  return sum(leads) / Math.sqrt(sum(scores.map((row) => deviation(row) ** 2))) || 0;
}

/**
 * A trial is `{ sender, scores }`, with a score for each client under each classifier's name. Senders must have been
 * drawn evenly and independently. `figure` and `luck` are the shares of trials in which the sender is named.
 */
export function judgeGuesses(trials, below = randomInt) {
  if (trials.length === 0) throw new Error('no trial was seen to its end');
  const names = Object.keys(trials[0].scores);
  const scores = names.map((name) => trials.map((trial) => trial.scores[name]));
  if (!scores.flat(2).every(Number.isFinite)) throw new Error('a classifier gave no score');
  const clients = scores[0][0].length;
  const guesses = scores.map((rows) => rows.map(guessOf));
  const rates = (senders) => guesses.map((rows) => mean(rows.map((row, trial) => row[senders[trial]])));
  const senders = trials.map(({ sender }) => sender);
  const byName = (values) => Object.fromEntries(names.map((name, i) => [name, values[i]]));
  return {
    ...bestOf(byName(rates(senders))),
    luck: limitOf(() => Math.max(...rates(senders.map(() => below(clients))))),
    leans: byName(scores.map((rows) => leanOf(rows, senders))),
    trials: trials.length,
    clients,
  };
}

/**
 * `scores` has a score for each trial under each classifier's name, and `labels` says in which trials the suspect
 * was the sender. `figure` and `luck` are areas under the curve, in whichever direction is larger.
 */
export function judgeSuspicions(scores, labels, below = randomInt) {
  if (new Set(labels).size < 2) throw new Error('trials of both kinds are needed');
  const pairs = sum(labels) * (labels.length - sum(labels));
  // How many scores each one beats, less those that beat it. Among trials of one kind these cancel.
  const leads = Object.entries(scores).map(([name, list]) => [
    name,
    list.map((score) => sum(list.map((other) => Math.sign(score - other)))),
  ]);
  const areas = (truth) =>
    leads.map(([name, list]) => [
      name,
      0.5 + Math.abs(sum(list.filter((_, trial) => truth[trial]))) / pairs / 2,
    ]);
  return {
    ...bestOf(Object.fromEntries(areas(labels))),
    luck: limitOf(() => Math.max(...areas(shuffled(labels, below)).map(([, area]) => area))),
    trials: labels.length,
  };
}
