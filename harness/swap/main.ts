/** `npm run swap`: the swap test over a range of seeds. With a count of 1, it explains that seed. */
import { parseArgs } from 'node:util';
import { DOUBLES, SPLIT_DOUBLES } from './doubles.js';
import { drawScenario } from './scenario.js';
import { Summary, swap } from './swap.js';

/** How many sights and diary entries an explanation shows before the difference. */
const CONTEXT = 14;

const doubles = { ...DOUBLES, ...SPLIT_DOUBLES };
const { values } = parseArgs({
  options: {
    from: { type: 'string', default: '1' },
    count: { type: 'string', default: '1000' },
    split: { type: 'boolean', default: false },
    without: { type: 'string' },
  },
});
const [from, count] = [values.from, values.count].map(Number);
if (
  ![from, count].every(Number.isInteger) ||
  count < 1 ||
  !(values.without === undefined || Object.hasOwn(doubles, values.without))
) {
  console.error(
    `Usage: npm run swap -- [--from N] [--count N] [--split] [--without ${Object.keys(doubles).join('|')}]`,
  );
  process.exit(2);
}

const brief = (value) =>
  JSON.stringify(value, (_, each) => (typeof each === 'number' ? Number(each.toFixed(2)) : each));

function explain({ scenario: { script, ...scenario }, runs, difference, limit }) {
  for (const [name, value] of Object.entries({ ...scenario, ...runs[0].spans, limit }))
    console.log(`${name}: ${brief(value)}`);
  for (const step of script) console.log(`  ${brief(step)}`);
  if (!difference) return;
  runs.forEach(({ sights, diary }, run) => {
    const { at: time, content } = sights[difference.index] ?? sights.at(-1);
    console.log(`\nRun ${run + 1}, up to the first difference, at ${time.toFixed(2)}:`);
    const before = diary.filter(({ at }) => at <= time).sort((a, b) => a.at - b.at);
    for (const { at, what } of before.slice(-CONTEXT)) console.log(`  user at ${at.toFixed(2)}: ${what}`);
    const alike = sights.slice(0, difference.index + 1).filter((sight) => sight.content === content);
    for (const { at, text } of alike.slice(-CONTEXT)) console.log(`  relay at ${at.toFixed(2)}: ${text}`);
  });
}

const summary = new Summary();
for (let seed = from; seed < from + count; seed++) {
  const result = swap(drawScenario(seed, { split: values.split }), doubles[values.without]);
  summary.add(result);
  if (count === 1) explain(result);
  if (result.leak) console.log([`Seed ${seed} leaks:`, ...summary.leaks.at(-1).sights].join('\n  '));
}
console.log(
  `${summary.scenarios} scenarios, ${summary.withTraffic} with traffic, ${(summary.bytes / 1e6).toFixed(1)} MB decoded, ` +
    `${(100 * summary.comparedShare).toFixed(1)}% compared, ${summary.leaks.length} with a leak`,
);
for (const [name, { applied, excused }] of Object.entries(summary.limits)) {
  console.log(`The limit "${name}" applied in ${applied}, and excused a difference in ${excused}`);
}
process.exitCode = summary.leaks.length > 0 ? 1 : 0;
