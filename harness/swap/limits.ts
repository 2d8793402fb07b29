/**
 * The known limits of anonymity that the swap test excludes, by name. Each gives the relay time from which it excuses
 * a difference between two runs, or Infinity. None excuses a difference outside of slots and wake bits.
 */

/** A client's offset lags the relay's clock by its path, so the two ends of a span are known only roughly. */
const SLACK_MS = 10;

const within =
  ({ from, to }, slack = 0) =>
  ({ at }) =>
    at >= from - slack && at <= to + slack;

/** Joins spans that overlap. */
function merged(spans) {
  const result = [];
  for (const { from, to } of spans.toSorted((a, b) => a.from - b.from)) {
    const last = result.at(-1);
    if (last && from <= last.to) last.to = Math.max(last.to, to);
    else result.push({ from, to });
  }
  return result;
}

const firstOf = (spans) => Math.min(...spans.map(({ from }) => from));

/** The start of the first span of reported lateness in which the two diaries give different `textOf`. */
function lateAndDifferent(runs, textOf) {
  const late = merged(runs[0].spans.late.map(({ from, to }) => ({ from: from - 1, to: to + 1 })));
  const texts = (span) => runs.map(({ diary }) => diary.filter(within(span)).flatMap(textOf).join());
  return firstOf(late.filter((span) => new Set(texts(span)).size > 1));
}

/** Each sees the diary and progress of one persona, so the order of two personas' acts excuses nothing. */
const LIMITS = {
  /** While a round was late, the application read its clock: to report it, or to react some time afterwards. */
  'late-clock': (runs) => lateAndDifferent(runs, ({ timed, at }) => (timed ? at.toFixed(2) : [])),

  /** While a round was late, an unprompted act came before a reply that it would otherwise have followed. */
  'late-order': (runs) => lateAndDifferent(runs, ({ what }) => what),

  /** One honest client lost its place and the other did not, after the script had begun. Its flows die with it. */
  'one-leaves': ([{ spans, diary }]) =>
    firstOf(spans.absences.filter(({ seats, to }) => seats.length === 1 && diary[0]?.at <= to + SLACK_MS)),

  /** Both lost their place, each at its own time. A request met the cool-down of one, and not that of the other. */
  'both-leave'(runs) {
    const since = firstOf(runs[0].spans.absences.filter(({ seats }) => seats.length === 2)) - SLACK_MS;
    const [first, second] = runs.map(({ diary }) =>
      diary.filter(({ refused, at }) => refused && at >= since),
    );
    const only = (own, other) => own.filter(({ what }) => !other.some((entry) => entry.what === what));
    return Math.min(...[...only(first, second), ...only(second, first)].map(({ at }) => at - 1));
  },

  /**
   * A late record held up an upload. The late client's slots then took fewer bytes in the rounds that did not decode,
   * and its application thread cuts the rest into other frames than a punctual one would.
   */
  'late-upload'([first, second]) {
    const differs = ({ taken, backlogged }, i) =>
      backlogged && taken !== (second.progress[i]?.taken ?? taken);
    const at = first.progress.find(differs)?.at ?? Infinity;
    return firstOf(first.spans.late) <= at ? at : Infinity;
  },

  /**
   * The application thread stalled, and then found both a record and an unprompted act waiting. It takes them in an
   * order that depends on when the record's round arrived.
   */
  'stall-order'([{ diary, progress }]) {
    const acts = diary.filter(({ unprompted }) => unprompted);
    const ends = diary.filter(({ endsStall }) => endsStall).map(({ at }) => ({ from: at, to: at + 0.001 }));
    return firstOf(ends.filter((end) => acts.some(within(end)) && progress.some(within(end))));
  },

  /** The client that holds all personas ran out of pseudonyms. Two clients have twice as many. */
  'pseudonym-wait': ([{ waits }], { split }) => (split && waits.length > 0 ? waits[0] - 0.01 : Infinity),
};

/** The limit that applies first, if any does: its `name`, and `from` when. */
export function firstLimit(runs, scenario) {
  const starts = [...new Set(scenario.script.flatMap(({ persona }) => persona ?? []))].flatMap((name) => {
    const own = ({ persona = name }) => persona === name;
    const parts = runs.map((run) => ({
      ...run,
      diary: run.diary.filter(own),
      progress: run.progress.filter(own),
    }));
    return Object.entries(LIMITS).map(([name, startOf]) => ({ name, from: startOf(parts, scenario) }));
  });
  return starts.filter(({ from }) => from < Infinity).sort((a, b) => a.from - b.from)[0];
}
