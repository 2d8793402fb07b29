import { expect, test } from '@jest/globals';
import { BROWSER, persona, report, stuck } from '../../harness/page-states.js';
import { Alerts } from '../../src/cli/page/alerts.js';

const [ON, TOO_FEW] = [report([persona('default')]), stuck('waiting', 'below-floor')];
const [STOPPED, BACK, SOON] = [
  'PriFi has stopped protecting you',
  'PriFi is back',
  'PriFi may not hide you for long',
];
const atFloor = (ageSeconds) => report([persona('default', { ageSeconds, warningCauses: ['at-floor'] })]);

/** The titles that these states, a second apart, give rise to. */
function titles(...states) {
  const alerts = new Alerts();
  return states.flat().flatMap((state, i) => alerts.observe(state, 1000 * i).map(([title]) => title));
}
const lasting = (state, seconds = 10) => Array(seconds).fill(state);

test.each([
  ['a client that has not worked yet', ['not-running', lasting(TOO_FEW), ON], []],
  ['a short pause', [ON, lasting(TOO_FEW, 2), ON, lasting(TOO_FEW, 3), ON], []],
  ['a stop and its end', [ON, lasting(TOO_FEW), lasting(ON)], [STOPPED, BACK]],
  ['a crash', [ON, lasting('not-running'), ON], [STOPPED, BACK]],
  ['a hang', [ON, 'silent'], [STOPPED]],
  ['a warning that comes and goes', [lasting(atFloor(5)), ON, atFloor(5), ON, atFloor(5)], [SOON]],
  ['a warning about what is not in use', [lasting(atFloor(0))], []],
  [
    'a cool-down',
    [ON, lasting(report([persona('default', { state: 'holding', cause: 'cooling-down' })])), ON],
    ['PriFi has cut off some of your programs', BACK],
  ],
  [
    'finishing',
    [ON, lasting(stuck('stopped', 'finishing', { leavingInSeconds: 9 })), lasting('not-running')],
    ['PriFi has left'],
  ],
])('%s gives the right notifications', (_, states, expected) => {
  expect(titles(...states)).toEqual(expected);
});

test('a notification repeats nothing of the status', () => {
  const alerts = new Alerts();
  const bad = report([persona(BROWSER, { state: 'waiting', cause: 'secret' })], { reason: 'secret' });
  const said = [ON, ...lasting(bad)].flatMap((state, i) => alerts.observe(state, 1000 * i));
  expect(said).toHaveLength(1);
  expect(String(said)).not.toMatch(/secret|newsroom|laptop|browser-/);
});
