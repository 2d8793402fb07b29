/** What the people of an office do in a working day. The rates are assumptions, and come from no trace. */

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;

/** The last three are counts for each person. */
export const DAY = { people: 12, minutes: 480, lids: 1, gaps: 3, browsing: 4 };

/**
 * Every event, in order, as its person, its kind, its time and how long it lasts. People come in the day's first eighth
 * and go in its last. Half of them shut the lid over lunch, and the others stop the client. Nobody's events overlap,
 * except that something may happen during browsing.
 */
export function planDay({ people, minutes, lids, gaps, browsing }, chance) {
  const day = minutes * MINUTE;
  const between = (least, most) => least + (most - least) * chance();
  const planFor = (person) => {
    const [comes, goes] = [day * between(0, 1 / 8), day * between(7 / 8, 1)];
    const lunch = { at: day * between(0.42, 0.54), lasts: day * between(1 / 16, 1 / 8) };
    const events = [{ kind: person % 2 ? 'lid' : 'stop', ...lunch }];
    const place = (kind, lasts, needs = lasts) => {
      const clashes = (at) => (other) =>
        other.kind !== 'browse' && at < other.at + other.lasts + SECOND && other.at < at + needs + SECOND;
      let at;
      do at = between(comes + SECOND, goes - lasts - SECOND);
      while (events.some(clashes(at)));
      events.push({ kind, at, lasts });
    };
    for (let i = 0; i < lids; i++) place('lid', day * between(1 / 96, 1 / 16));
    for (let i = 0; i < gaps; i++) place('gap', 500 * 16 ** chance());
    for (let i = 0; i < browsing; i++) place('browse', day * between(1 / 240, 1 / 32), 0);
    events.push({ kind: 'come', at: comes, lasts: 0 }, { kind: 'go', at: goes, lasts: 0 });
    return events.map((event) => ({ person, ...event }));
  };
  return Array.from({ length: people }, (_, person) => planFor(person))
    .flat()
    .sort((a, b) => a.at - b.at);
}
