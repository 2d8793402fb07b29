import { expect, test } from '@jest/globals';
import { office } from '../churn/support.js';
import { PACE, playDay } from './day.js';
import { DAY, MINUTE, planDay, SECOND } from './plan.js';

test("the day's plan has every person's events, and none while that person is away", () => {
  const plan = planDay(DAY, office().chance);
  expect(plan).toHaveLength(DAY.people * (3 + DAY.lids + DAY.gaps + DAY.browsing));
  for (let person = 0; person < DAY.people; person++) {
    const own = plan.filter((event) => event.person === person);
    const during = (event) => (other) => event.at > other.at && event.at <= other.at + other.lasts;
    const absences = own.filter(({ kind }) => kind !== 'browse');
    expect([own[0].kind, own.at(-1).kind]).toEqual(['come', 'go']);
    expect(own.filter((event) => absences.some(during(event)))).toEqual([]);
  }
});

/** Four people come at once, and the last of them has this event after half a minute. */
function minuteWith(event) {
  const arrivals = [0, 1, 2, 3].map((person) => ({ person, kind: 'come', at: 0 }));
  const plan = [...arrivals, ...(event ? [{ person: 3, at: 30 * SECOND, ...event }] : [])];
  const result = playDay({ people: 4, minutes: 1 }, { plan });
  const seconds = (share) => (share * result.presentMinutes * MINUTE) / SECOND;
  return { ...result, gap: seconds(result.causes.gap), stall: seconds(result.causes.stall) };
}

test('a short gap counts against its user and stalls the other three, and breaks nothing off', () => {
  const { gap, stall, brokenOff, sets } = minuteWith({ kind: 'gap', lasts: 2 * SECOND });
  const each = (stall - minuteWith().stall) / 3;
  expect(gap).toBeCloseTo(2, 0);
  expect(each).toBeGreaterThan(1.5);
  expect(each).toBeLessThan(3);
  expect([brokenOff, sets.all.least]).toEqual([{ lid: 0, gap: 0, others: 0 }, 4]);
});

test("a long gap is a lock-out, breaks off its user's persona and shrinks the others", () => {
  const { lockedOut, longestMs, brokenOff, sets } = minuteWith({ kind: 'gap', lasts: 8 * SECOND });
  expect(lockedOut).toBeGreaterThan(0.03);
  expect(longestMs).toBeGreaterThanOrEqual(8 * SECOND);
  expect([brokenOff, sets.all.least]).toEqual([{ lid: 0, gap: 1, others: 0 }, 3]);
});

test('in a short day of five people, real requests wait only for what was counted', () => {
  const { requests, sets, altered } = playDay({ people: 5, minutes: 8, lids: 1, gaps: 1, browsing: 2 });
  expect(requests.waitMs.count).toBeGreaterThanOrEqual(10);
  expect(requests.unforeseenMs.median).toBeLessThan(SECOND);
  // While nobody types, a request also waits for the next idle round.
  expect(requests.unforeseenMs.most).toBeLessThan(PACE.idlePaceMs + SECOND);
  expect([requests.refusedUnforeseen, altered]).toEqual([0, 0]);
  expect(sets.all.least).toBeGreaterThanOrEqual(3);
});
