/**
 * An eavesdropper's attempt to pick the busy client by when answers arrive. It sees only times and TLS record
 * sizes. It may calibrate on each client's habit, and choose its best feature afterwards.
 */
import { randomInt } from 'node:crypto';
import { bestOf, limitOf } from './sender/luck.js';
import { countUpTo, deviation, mean, median, quantile, shuffled } from './statistics.js';

const FEATURES = { mean, spread: deviation, tail: (values) => quantile(values, 0.95) };

function indexed({ datagrams, records }) {
  let total = 0;
  return {
    datagrams,
    times: records.map(({ time }) => time),
    totals: records.map(({ bytes }) => (total += bytes)),
  };
}

const timesWithin = ({ times }, { from, to }) => times.slice(countUpTo(times, from), countUpTo(times, to));
const sentBy = ({ times, totals }, time) => totals[countUpTo(times, time) - 1] ?? 0;

/** Each answer's time since the last broadcast reached its client. It wraps when rounds overlap. */
const sinceBroadcast = (clients, window) =>
  clients.map((client) =>
    timesWithin(client, window)
      .map((time) => time - client.datagrams[countUpTo(client.datagrams, time) - 1])
      .filter(Number.isFinite),
  );

/**
 * Each answer's time since the same round's first answer, which does not wrap. All clients send the same bytes
 * in a round, so a byte count names the round, once each client's usual lead from other messages is taken off.
 */
function sinceFirstAnswer(clients, window) {
  const [reference] = clients;
  const moments = timesWithin(reference, window);
  const between = moments.slice(1).map((time, i) => (time + moments[i]) / 2);
  const leads = clients.map((client) =>
    median(between.map((time) => sentBy(client, time) - sentBy(reference, time))),
  );
  const lags = clients.map(() => []);
  for (const moment of moments) {
    const position = sentBy(reference, moment);
    const arrivals = clients.map(({ times, totals }, i) => times[countUpTo(totals, position + leads[i] - 1)]);
    const first = Math.min(...arrivals);
    if (Number.isFinite(first)) arrivals.forEach((time, i) => lags[i].push(time - first));
  }
  return lags;
}

/** `scores[window][client]`, less what is common to the window. */
function centred(row) {
  const centre = median(row);
  return row.map((score) => score - centre);
}

/** Either direction gives the client away. */
const folded = (area) => Math.max(area, 1 - area);

const CLOCKS = { broadcast: sinceBroadcast, 'first answer': sinceFirstAnswer };

/** For each window, each classifier's score for each client. A classifier is left out where a client has too few lags. */
export function scoreWindows(traces, windows) {
  const clients = traces.map(indexed);
  return windows.map((window) => {
    const scores = {};
    for (const [clock, lagsOf] of Object.entries(CLOCKS)) {
      const lags = lagsOf(clients, window);
      if (lags.some((list) => list.length < 2)) continue;
      for (const [feature, scoreOf] of Object.entries(FEATURES))
        scores[`${feature} since ${clock}`] = centred(lags.map(scoreOf));
    }
    return scores;
  });
}

/**
 * Gives the area under the curve for any labelling of these rows, which is above 0.5 if busy clients score higher.
 * Neither the habits nor the ranks depend on the labels, so they are found once for all the shuffles.
 */
function separation(rows) {
  const usable = rows.filter(Boolean);
  const habits = usable[0].map((_, client) => median(usable.map((row) => row[client])));
  const freed = rows.map((row) => row?.map((score, client) => score - habits[client]));
  const ascending = Float64Array.from(freed.filter(Boolean).flat()).sort();
  const mirrored = ascending.map((score) => -score).reverse();
  // How many scores each one beats, less those that beat it. Among the busy clients these cancel.
  const leads = freed.map((row) =>
    row?.map((score) => countUpTo(ascending, score) - countUpTo(mirrored, -score)),
  );
  return (labels) => {
    let [lead, positives] = [0, 0];
    leads.forEach((row, window) => {
      if (!row) return;
      for (const client of labels[window]) lead += row[client];
      positives += labels[window].length;
    });
    return 0.5 + lead / positives / (ascending.length - positives) / 2;
  };
}

/**
 * `labels` has the busy clients of each scored window. `chance` is what the same search exceeds one time in a hundred
 * when the labels are shuffled.
 */
export function judgeScores(scored, labels, below = randomInt) {
  const classifiers = [...new Set(scored.flatMap(Object.keys))]
    .map((name) => [name, scored.map((scores) => scores[name])])
    .filter(([, rows]) => rows.filter(Boolean).length >= rows.length / 2)
    .map(([name, rows]) => ({ name, area: separation(rows) }));
  if (classifiers.length === 0) throw new Error('too few answers were seen to judge their timing');
  const areas = Object.fromEntries(classifiers.map(({ name, area }) => [name, area(labels)]));
  const { best, figure } = bestOf(
    Object.fromEntries(Object.entries(areas).map(([name, area]) => [name, folded(area)])),
  );
  const chance = limitOf(() => {
    const random = shuffled(labels, below);
    return Math.max(...classifiers.map(({ area }) => folded(area(random))));
  });
  const samples = labels.filter((_, window) => best in scored[window]).flat().length;
  return { auc: figure, best, areas, chance, windows: labels.length, samples };
}
