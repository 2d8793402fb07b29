/** A row's figures against its targets. What was not measured never passes. */
import { summarise } from '../statistics.js';

export function judge(row, { runs, baseline, spoilt, ...rest }, binding) {
  const figure = summarise(runs, row.higherIsBetter);
  const base = baseline && summarise(baseline, row.higherIsBetter);
  const ratio = base && figure.median / base.median + (row.aboveBaseline ? 1 : 0);
  const meets = (target) => {
    if ('within' in target) return Math.abs(ratio - 1) <= target.within;
    const [got, limit] = 'ratio' in target ? [ratio, target.ratio] : [figure.median, target.value];
    return !spoilt && Number.isFinite(got) && (row.higherIsBetter ? got >= limit : got <= limit);
  };
  let verdict = 'measured';
  if (!Number.isFinite(figure.median)) verdict = 'error';
  else if (binding && row.aim && meets(row.aim)) verdict = 'aim';
  else if (binding && row.must) verdict = meets(row.must) ? 'must' : 'short';
  return { ...row, ...rest, figure, base, ratio, verdict };
}
