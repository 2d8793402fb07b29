import { expect, test } from '@jest/globals';
import { echoTime, office, stocked, talking } from '../churn/support.js';
import { CAFE, planVisits, playCafe } from './cafe.js';
import { Outages } from './outages.js';

test("the café's plan has the paper's counts, and no device twice at a time", () => {
  const visits = planVisits(CAFE, office().chance).sort((a, b) => a.visitor - b.visitor || a.comes - b.comes);
  expect(visits).toHaveLength(222);
  expect(visits.filter(({ abrupt }) => abrupt)).toHaveLength(32);
  expect(new Set(visits.map(({ visitor }) => visitor)).size).toBe(33);
  const overlaps = (visit, i) =>
    visits[i + 1]?.visitor === visit.visitor && visits[i + 1].comes <= visit.goes;
  expect(visits.filter(overlaps)).toEqual([]);
  expect(Math.max(...visits.map(({ goes }) => goes))).toBeLessThan(CAFE.minutes * 60_000);
});

test.each([false, true])('a measured pause is what an echo waits, with silent links %s', (silently) => {
  const network = office({ guardDelay: 100, lan: { delay: 10 } });
  const flow = talking(stocked(network.start()).clients[0]);
  const usual = echoTime(network, flow);
  const outages = new Outages(network);
  network.clients[3].kill({ silently });
  flow.send(32);
  let waited = 0;
  for (; !flow.level && waited < 5000; waited++) outages.run(1);
  expect(outages.pauses).toHaveLength(1);
  expect(outages.pauses[0]).toBeGreaterThan(waited - usual);
  expect(outages.pauses[0]).toBeLessThanOrEqual(waited);
});

test('eight minutes of a smaller café, with churn as frequent, are 99.9% available and break no flow', () => {
  const cafe = { minutes: 8, stayers: 4, visitors: 3, joins: 7, abrupt: 1 };
  const result = playCafe(cafe, { jobMs: () => 5 });
  expect(result).toMatchObject({
    seated: 7,
    polite: 6,
    pauses: 1,
    cutOff: 0,
    brokenFlows: 0,
    smallestSet: 4,
  });
  expect(result.availability).toBeGreaterThanOrEqual(0.999);
});
