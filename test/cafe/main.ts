/** `npm run cafe -- [--links close|silent] [--minutes N] [--seed N]`. Fewer minutes play that share of the churn. */
import { parseArgs } from 'node:util';
import { CAFE, playCafe } from './cafe.js';

const REQUIRED_AVAILABILITY = { close: 0.999, silent: 0.992 };

const { values } = parseArgs({
  options: {
    links: { type: 'string', multiple: true, default: ['close', 'silent'] },
    minutes: { type: 'string', default: String(CAFE.minutes) },
    seed: { type: 'string', default: '1' },
  },
});
const minutes = Number(values.minutes);
if (
  !Number.isInteger(minutes) ||
  minutes < 1 ||
  values.links.some((kind) => !/^(close|silent)$/.test(kind))
) {
  console.error('Usage: npm run cafe -- [--links close|silent] [--minutes N] [--seed N]');
  process.exit(2);
}

const share = (count) => Math.round((count * minutes) / CAFE.minutes);
const cafe = { ...CAFE, minutes, joins: share(CAFE.joins), abrupt: share(CAFE.abrupt) };
const percent = (fraction) => `${(100 * fraction).toFixed(3)}%`;
const cpu = () => Math.round((process.cpuUsage().user + process.cpuUsage().system) / 1e6);

for (const links of values.links) {
  const progress = (so) =>
    console.error(
      `${Math.round(so.minutes)} of ${minutes} minutes: ${so.joins} joins, ${so.abrupt} abrupt departures, ` +
        `${percent(so.availability)} (${percent(so.availabilityWithHandOvers)} with hand-overs), longest pause ` +
        `${Math.round(so.longestPauseMs)} ms, ${so.brokenFlows} broken, ${so.cutOff} cut off, set ${so.smallestSet}, ${cpu()} s of CPU`,
    );
  const result = playCafe(cafe, { silently: links === 'silent', seed: values.seed, progress });
  console.log(`Simulated café, ${minutes} minutes, seed ${values.seed}, links that ${links === 'silent' ? 'go silent' : 'close'}
  devices                  ${cafe.stayers} stay, ${cafe.visitors} come and go
  churn                    ${result.joins} joins (${result.seated} ready when they left), ${result.abrupt} abrupt and ${result.polite} polite departures
  epochs, rounds           ${result.epochs}, ${result.rounds}
  availability             ${percent(result.availability)} (${result.pauses} pauses)
  longest pause            ${Math.round(result.longestPauseMs)} ms
  counting hand-overs too  ${percent(result.availabilityWithHandOvers)} (${result.handOvers}, the longest ${Math.round(result.longestHandOverMs)} ms)
  links cut by a node      ${result.cutOff}
  stayers' broken flows    ${result.brokenFlows} of ${cafe.stayers}
  stayers' smallest set    ${result.smallestSet}`);
  if (result.brokenFlows > 0 || result.availability < REQUIRED_AVAILABILITY[links]) {
    process.exitCode = 1;
  }
}
