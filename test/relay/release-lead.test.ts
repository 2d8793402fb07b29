/** What the lead of a release remembers, and what it keeps apart. */
import { describe, expect, test } from '@jest/globals';
import { Releases } from '../../src/relay/release/releases.js';

const SMALL = { opening: undefined, grants: [], records: [], destinations: [] };
const openingFor = (newcomers) => ({
  ...SMALL,
  opening: { marks: ['continuing', 'absent', ...Array(newcomers).fill('new')] },
});
const BULK = { ...SMALL, records: [{ sealed: new Uint8Array(64 * 1024) }] };

/** A channel of two members, in which a round leaves every half second. */
function channel() {
  const state = { time: 0, round: 0, settingUp: false };
  const settings = () => ({ cellSize: 64, lateNoticesPerHour: 60 });
  const releases = new Releases({ now: () => state.time }, settings, () => state.settingUp);
  const stamp = (content, answered) => {
    const { cutoff, release } = releases.stamp(state.round++, content, 2, answered);
    return release - cutoff;
  };
  /** Gives the lead of the last round. With `asideLags`, an aside goes before each, and the last one's lead is given. */
  function play(count, lag, { content = SMALL, late = false, asideLags, gaps = [] } = {}) {
    let lead;
    for (let i = 0; i < count; i++) {
      const asideLead = asideLags && stamp(SMALL, false);
      const roundLead = stamp(content, true);
      lead = asideLead ?? roundLead;
      const round = state.round - 1;
      state.time += lag;
      for (const member of [0, 1])
        releases.onAnswer(member, round, gaps.includes(member) ? undefined : lag, asideLags?.[member]);
      releases.onSettled();
      if (late) releases.onNotice(0, { from: round, through: round, arrival: 0 }, state.round);
      state.time += 500 - lag;
    }
    return lead;
  }
  return { state, play, stamp, releases };
}

describe('the delays of a set-up', () => {
  function afterHardSetUp() {
    const { state, play } = channel();
    const usual = play(20, 8);
    state.settingUp = true;
    play(20, 200, { late: true });
    state.settingUp = false;
    return { state, play, usual };
  }

  test('and its notices lengthen no release a few seconds after it', () => {
    const { play, usual } = afterHardSetUp();
    expect(play(8, 8)).toBeCloseTo(usual);
  });

  test('are expected again in the first round of the next', () => {
    const { state, play } = afterHardSetUp();
    play(600, 8);
    state.settingUp = true;
    expect(play(1, 200)).toBeGreaterThan(200);
  });

  test('do not hide that the LAN has since got worse', () => {
    const { state, play } = channel();
    state.settingUp = true;
    play(10, 8);
    state.settingUp = false;
    for (let i = 0; i < 4; i++) [90, 8, 8, 8].forEach((lag) => play(1, lag));
    state.settingUp = true;
    expect(play(1, 90)).toBeGreaterThan(90);
  });
});

test("an opening's delay and notices lengthen the next opening's release, and no other", () => {
  const { play } = channel();
  const OPENING = openingFor(0);
  const usual = play(20, 8);
  expect(play(1, 8, { content: OPENING })).toBeCloseTo(usual + 20);
  play(6, 100, { content: OPENING, late: true });
  expect(play(2, 8)).toBeCloseTo(usual);
  expect(play(1, 100, { content: OPENING })).toBeGreaterThan(100);
});

describe('an opening that brings in', () => {
  test('a crowd has a long lead, as have the rounds after it until an ordinary one has been measured', () => {
    const { play } = channel();
    const usual = play(20, 8);
    expect(play(1, 8, { content: openingFor(30) })).toBeCloseTo(360);
    expect(play(1, 8)).toBeCloseTo(360);
    expect(play(1, 8)).toBeCloseTo(usual);
  });

  test('a crowd keeps that lead when a round from before it settles', () => {
    const { state, play, stamp, releases } = channel();
    play(20, 8);
    stamp(SMALL, true);
    stamp(openingFor(30), true);
    releases.onSettled();
    state.time += 500;
    expect(stamp(SMALL, true)).toBeCloseTo(360);
  });

  test('a crowd keeps that lead while gaps hide the delays of most', () => {
    const { play } = channel();
    play(20, 8);
    play(1, 8, { content: openingFor(30) });
    play(1, 8, { gaps: [0, 1] });
    play(1, 8, { gaps: [0] });
    expect(play(1, 8)).toBeCloseTo(360);
  });

  test('one member has the lead of any other opening', () => {
    const [none, one] = [0, 1].map((newcomers) => {
      const { play } = channel();
      play(20, 8);
      return [play(1, 8, { content: openingFor(newcomers) }), play(1, 8)];
    });
    expect(one).toEqual(none);
  });
});

test('a member that is slow while the others have gaps does not lift the cap on the lead', () => {
  const { play } = channel();
  play(20, 8);
  play(6, 480, { gaps: [0] });
  expect(play(1, 8)).toBeLessThan(330);
});

describe('notices', () => {
  test('in bulk lengthen the releases of bulk alone', () => {
    const { play } = channel();
    const [small, bulk] = [play(20, 8), play(20, 30, { content: BULK })];
    play(10, 30, { content: BULK, late: true });
    expect(play(1, 30, { content: BULK })).toBeGreaterThan(bulk + 10);
    expect(play(1, 8)).toBeCloseTo(small);
  });

  test('in other rounds lengthen all', () => {
    const { play } = channel();
    const [small, bulk] = [play(20, 8), play(20, 30, { content: BULK })];
    play(10, 8, { late: true });
    expect(play(1, 8)).toBeGreaterThan(small + 10);
    expect(play(1, 30, { content: BULK })).toBeGreaterThan(bulk + 10);
  });
});

describe("an aside's lead", () => {
  test.each([
    ['is shorter by what the slowest member saves on it', [25, 10], 25],
    ['is that of a round if a member saves nothing', [10, 255], 40],
    ['covers half of a round, whatever members claim', [0, 0], 20],
  ])('%s', (_, asideLags, covered) => {
    expect(channel().play(20, 40, { asideLags })).toBeCloseTo(channel().play(20, covered));
  });
});

test('a stall in a smaller round is not scaled up for sizes that have been seen, and a queue is for those that have not', () => {
  const ofKib = (kib) => ({ content: { ...SMALL, records: [{ sealed: new Uint8Array(kib * 1024) }] } });
  const { play } = channel();
  play(20, 8);
  for (let i = 0; i < 5; i++) {
    play(2, 100, ofKib(64));
    play(2, 20, ofKib(120));
  }
  expect(play(1, 20, ofKib(120))).toBeLessThan(130);
  expect(play(1, 20, ofKib(240))).toBeGreaterThan(200);
});
