/** A row's figures against its targets. What was not measured never passes. */
import { noticesAllowed } from '../notices.js';
import { summarise } from '../statistics.js';

/**
 * A target bounds any of these, and all that it names must hold: the median's `value`, its `ratio` to the baseline,
 * how much `more` it is than the baseline, the `p95`, and by what share it lies `within` the baseline.
 */
export function judge(row, { runs, baseline, spoilt, notices, ...rest }, binding) {
  const figure = summarise(runs, row.higherIsBetter);
  const base = baseline && summarise(baseline, row.higherIsBetter);
  const ratio = base && figure.median / base.median + (row.aboveBaseline ? 1 : 0);
  const got = {
    value: figure.median,
    p95: figure.p95,
    ratio,
    more: figure.median - base?.median,
    within: Math.abs(ratio - 1),
  };
  const holds = ([kind, limit]) =>
    Number.isFinite(got[kind]) && (row.higherIsBetter ? got[kind] >= limit : got[kind] <= limit);
  const meets = (target) => !spoilt && Object.entries(target).every(holds);
  const allowed = notices && !row.provokesNotices ? noticesAllowed(notices.elapsedMs) : undefined;

  let verdict = 'measured';
  if (!Number.isFinite(figure.median)) verdict = 'error';
  else if (binding && row.must && !meets(row.must)) verdict = 'short';
  else if (binding && notices?.count > allowed) verdict = 'late';
  else if (binding && row.aim && meets(row.aim)) verdict = 'aim';
  else if (binding && row.must) verdict = 'must';
  return { ...row, ...rest, figure, base, ratio, notices: notices && { ...notices, allowed }, verdict };
}
