/**
 * Guesses at the sender. All but the last take one trial's log from `test/cheats/pacing-relay.js` and the clients'
 * names, and give a score for each client under each classifier's name, or undefined if the log shows too little.
 * None of them is told the sender, or when an application wrote.
 */
import { countUpTo, mean, median, sum } from '../statistics.js';

/** A leak may point either way. */
const bothWays = (scores) =>
  Object.fromEntries(
    Object.entries(scores).flatMap(([name, row]) => [
      [name, row],
      [`${name}, reversed`, row.map((score) => -score)],
    ]),
  );

function centred(values) {
  const centre = mean(values);
  return values.map((value) => value - centre);
}

/** Ranks about zero, so that one stall of the machine weighs no more than any other late value. */
function ranked(values) {
  const ascending = Float64Array.from(values).sort();
  return centred(values.map((value) => countUpTo(ascending, value)));
}

/** A message that was sent again counts where it was first seen. */
const firstOfEach = (marks) => marks.filter(({ id }, i) => marks.findIndex((mark) => mark.id === id) === i);

/** A client that fills a slot when the round arrives puts a write in the first round of a bunch. Other places are tried too. */
export function carouselScores({ writes }, names) {
  if (writes.length === 0) return undefined;
  const order = names.toSorted();
  const begins = (place) => order[(writes[0].round + order.length - place) % order.length];
  return Object.fromEntries(
    names.map((_, place) => [
      `round ${place + 1} of a bunch`,
      names.map((name) => Number(name === begins(place))),
    ]),
  );
}

/** Whether replies were late when a client's prompts were held, or when it sent a notice of lateness for them. */
export function pairsScores({ prompts, writes, sent, notices }, names) {
  const sentAt = new Map(sent.map(({ round, time }) => [round, time]));
  const replies = firstOfEach(prompts).flatMap((prompt) => {
    const round = writes.find(({ id }) => id === prompt.id)?.round;
    if (!sentAt.has(round)) return [];
    return { ...prompt, missed: round > prompt.round + 1, delay: sentAt.get(round) - prompt.releasesAt };
  });
  if (replies.length < 2) return undefined;
  const wasHeld = (reply, name) => reply.held.includes(name);
  const wasLate = ({ round }, name) =>
    notices.some((notice) => notice.name === name && notice.from <= round && round <= notice.through);
  const against = (lateness, marked) =>
    names.map((name) => sum(replies.map((reply, i) => (marked(reply, name) ? lateness[i] : 0))));
  const delays = ranked(replies.map(({ delay }) => delay));
  return bothWays({
    'missed rounds after holds': against(centred(replies.map(({ missed }) => Number(missed))), wasHeld),
    'delay after holds': against(delays, wasHeld),
    'delay after notices': against(delays, wasLate),
  });
}

/** For each round that everybody answered, and the one before it too: when each client's two answers came. */
function answerTable(answers, names) {
  const times = new Map();
  for (const { name, round, time } of answers) {
    if (!times.has(round)) times.set(round, []);
    times.get(round)[names.indexOf(name)] = time;
  }
  const whole = [...times]
    .filter(([, row]) => names.every((_, client) => row[client] !== undefined))
    .sort(([a], [b]) => a - b);
  return new Map(whole.slice(1).map(([round, own], i) => [round, { own, before: whole[i][1] }]));
}

/**
 * A write tends to fall in a round before which its owner had a long gap. And if writes come every `beatMs`, each
 * lies between two of its owner's answers. The last classifier looks for an owner that is slow to answer.
 */
export function logScores({ answers, writes }, names, beatMs) {
  const table = answerTable(answers, names);
  const seen = firstOfEach(writes).filter(({ round }) => table.has(round));
  if (seen.length < 2) return undefined;
  const rows = seen.map(({ round }) => table.get(round));

  /** The mean of a client's lead over the others in the rounds with a write, less that in all rounds. */
  function excess(valuesOf) {
    const means = (list) => {
      const leads = list.map((row) => centred(valuesOf(row)));
      return names.map((_, client) => mean(leads.map((lead) => lead[client])));
    };
    const habits = means([...table.values()]);
    return means(rows).map((lead, client) => lead - habits[client]);
  }

  function misfit(client) {
    const spans = rows.map(({ before, own }, i) =>
      [before, own].map((times) => times[client] - seen[i].id * beatMs),
    );
    const phase = median(spans.map(mean));
    return spans.map(([from, to]) => Math.max(0, from - phase, phase - to));
  }
  const misfits = names.map((_, client) => misfit(client));

  return {
    'gap before a write': excess(({ own, before }) => own.map((time, client) => time - before[client])),
    'fit to the beat': misfits.map((own) => -mean(own)),
    'lag of the answer with a write': excess(({ own }) => own),
  };
}

const NEIGHBOURS = 4;

/**
 * For the destination: `delays` run from the start of each trial's hold to the arrival of the write. The relay's
 * release drifts from trial to trial, so each delay is also compared with those of the trials around it.
 */
export function heldLinkScores(delays) {
  const unusual = delays.map(
    (delay, i) => delay - median(delays.slice(Math.max(0, i - NEIGHBOURS), i + NEIGHBOURS + 1)),
  );
  return {
    delay: delays,
    'delay against its neighbours': unusual,
    'distance from them': unusual.map(Math.abs),
  };
}
