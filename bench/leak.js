/**
 * An eavesdropper's attempt to pick the busy client by when answers arrive. It sees only times and TLS record
 * sizes. It may calibrate on each client's idle windows, and choose its best feature afterwards.
 */
import { randomInt } from 'node:crypto';
import { areaUnderCurve, countUpTo, deviation, mean, median, quantile, shuffled } from './statistics.js';

const FEATURES = { mean, spread: deviation, tail: (values) => quantile(values, 0.95) };
const SHUFFLES = 200;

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

/** Above 0.5 if the busy client scores higher. */
function separation(scores, busy) {
  const habits = scores[0].map((_, client) =>
    median(scores.filter((_, w) => busy[w] !== client).map((row) => row[client])),
  );
  const [positives, negatives] = [[], []];
  scores.forEach((row, w) =>
    row.forEach((score, client) => (busy[w] === client ? positives : negatives).push(score - habits[client])),
  );
  return areaUnderCurve(positives, negatives);
}

/**
 * `traces` holds one client each, and `windows` are `{ from, to, busy }`. `chance` is what the same search
 * reaches one time in twenty when the labels are shuffled.
 */
export function judgeLeak(traces, windows, below = randomInt) {
  const clients = traces.map(indexed);
  const classifiers = [];
  for (const [clock, lagsOf] of Object.entries({
    broadcast: sinceBroadcast,
    'first answer': sinceFirstAnswer,
  })) {
    const usable = windows
      .map((window, index) => ({ index, lags: lagsOf(clients, window) }))
      .filter(({ lags }) => lags.every((list) => list.length > 1));
    if (usable.length < windows.length / 2) continue;
    for (const [feature, scoreOf] of Object.entries(FEATURES)) {
      const scores = usable.map(({ lags }) => centred(lags.map(scoreOf)));
      const area = (busy) =>
        separation(
          scores,
          usable.map(({ index }) => busy[index]),
        );
      classifiers.push({ name: `${feature} since ${clock}`, area });
    }
  }
  if (classifiers.length === 0) throw new Error('too few answers were seen to judge their timing');
  const labels = windows.map(({ busy }) => busy);
  const areas = Object.fromEntries(classifiers.map(({ name, area }) => [name, area(labels)]));
  const [best, auc] = Object.entries(areas)
    .map(([name, area]) => [name, folded(area)])
    .reduce((a, b) => (b[1] > a[1] ? b : a));
  const lucky = Array.from({ length: SHUFFLES }, () => shuffled(labels, below)).map((busy) =>
    Math.max(...classifiers.map(({ area }) => folded(area(busy)))),
  );
  return { auc, best, areas, chance: quantile(lucky, 0.95), windows: windows.length };
}
