/** What a member or a relay can do to others by means of the rules of R19. */
import { describe, expect, test } from '@jest/globals';
import { RelayOffset } from '../../src/client/round/timing/relay-offset.js';
import { weightOf } from '../../src/client/shared/mailbox.js';
import { createClockMemory, SlewedClock } from '../../src/client/shared/slewed-clock.js';
import { TimeRules, UnreleasedRounds } from '../../src/protocol/dcnet/times.js';
import { LISTINGS, MAX_SLEW, MAX_UNRELEASED_BYTES, UNHURRIED_MS } from '../../src/protocol/wire/limits.js';
import { Releases } from '../../src/relay/release/releases.js';
import { cutOff, echoTime, office, stateAtRelay, talking } from '../churn/support.js';

const CELL = 64;
const EMPTY_ROUND = { opening: undefined, grants: [], records: [], destinations: [] };
const recordOf = (bytes) => ({ records: [{ sealed: new Uint8Array(bytes) }] });

/** The relay's side alone, with every round checked as a client would. Members are numbers. */
function desk() {
  const clock = { time: 0, now: () => clock.time };
  const releases = new Releases(
    clock,
    () => ({ cellSize: CELL, lateNoticesPerHour: 60 }),
    () => false,
  );
  const rules = new TimeRules(() => CELL);
  let next = 0;
  const send = (parts = {}, answered = true) => {
    const content = { ...EMPTY_ROUND, ...parts };
    const times = releases.stamp(next, content, 2, answered);
    rules.check(next, { ...content, ...times });
    return { round: next++, lead: times.release - times.cutoff, ...times };
  };
  /** A round that each member answers with its lag. */
  const play = (lags, parts) => {
    const sent = send(parts);
    clock.time += Math.max(...lags);
    lags.forEach((lag, member) => releases.onAnswer(member, sent.round, lag));
    releases.onSettled();
    return sent;
  };
  const notice = (member, from, through) => releases.onNotice(member, { from, through, arrival: 0 }, next);
  return { clock, releases, send, play, notice };
}

test.each([
  ['that had all left before its first notice', false],
  ['that left one after each notice', true],
])('a member that is late for 20 rounds %s is dropped: %s', (_, dropped) => {
  const { clock, releases, send, play, notice } = desk();
  play([1, 1]);
  const queued = dropped ? [] : Array.from({ length: 20 }, () => send());
  const verdicts = Array.from({ length: 20 }, (_, i) => {
    const { round } = queued[i] ?? send();
    clock.time += 300;
    const { alwaysLate } = notice(0, round, round);
    releases.onAnswer(0, round, 300);
    return alwaysLate;
  });
  expect(verdicts.includes(true)).toBe(dropped);
});

describe("one member's share of the lead", () => {
  test.each([2, 3, 4, 10])('is capped in a group of %i, whatever notices it has sent', (size) => {
    const { play, notice } = desk();
    const lags = [1300, ...Array(size - 1).fill(2)];
    for (let i = 0; i < 12; i++) {
      const { round } = play(lags);
      notice(0, round, round);
    }
    expect(play(lags).lead).toBeLessThan(325);
  });

  test('is capped when its lag for each byte is scaled to a larger round', () => {
    const { play } = desk();
    play([1, 1, 1]);
    for (let i = 0; i < 10; i++) play([200, 1, 1], recordOf(16_384));
    expect(play([1, 1, 1], recordOf(262_144)).lead).toBeLessThan(350);
  });

  test.each([
    ['one member on a poor link', [250, 2, 2]],
    ['a LAN that is slow for all', [1500, 700, 800]],
    ['a slow LAN, though one member claims to have no lag', [1500, 0, 800]],
  ])('still covers %s', (_, lags) => {
    const { play } = desk();
    for (let i = 0; i < 3; i++) play(lags);
    expect(play(lags).lead).toBeGreaterThan(lags[0] + 2);
  });

  test('a member that stalls now and then is dropped, and replies do not wait for it in between', () => {
    const network = office({ client: { downstream: 'tcp' } })
      .start()
      .run(3000);
    const flow = talking(network.clients[0]);
    const { lan } = network.clients[3];
    const waits = [];
    for (let i = 0; i < 60 && cutOff(network).length === 0; i++) {
      lan.delay += 1000;
      flow.send(1);
      network.run(100);
      lan.delay -= 1000;
      waits.push(echoTime(network.run(2500), flow));
    }
    // The cap on the lead, and a pause between polls. Each stall lasts a second.
    expect(Math.max(...waits)).toBeLessThan(600);
    expect(cutOff(network)).toEqual([expect.stringMatching(/^client-4: too slow/)]);
  });

  test.each([
    [400, 'is dropped and named', ['client-4']],
    [280, 'is dropped and named', ['client-4']],
    [120, 'keeps its place', []],
  ])('an idle member that is stopped for %i ms of every 500 %s', (stoppedMs, _, dropped) => {
    const network = office().start().run(3000);
    const flow = talking(network.clients[0]);
    const { life } = network.clients[3];
    for (let i = 0; i < (dropped.length > 0 ? 400 : 60) && cutOff(network).length === 0; i++) {
      life.freeze();
      flow.send(1);
      network.run(stoppedMs);
      life.thaw();
      network.run(500 - stoppedMs);
    }
    const named = network.relay.status().clients.filter((client) => client.heldUpSecondsAgo !== undefined);
    expect(named.map(({ name }) => name)).toEqual(dropped);
    expect(cutOff(network)).toHaveLength(dropped.length);
  });
});

describe('a notice that reaches back', () => {
  test("to the start closes its sender's link, and touches no lineage", () => {
    const network = office({ client: { strict: true } })
      .start()
      .run(3000);
    const [user, , , liar] = network.clients;
    talking(user);
    network.run(3000);
    const notice = { from: 0, through: liar.status().round, arrival: 0 };
    liar.send(network.relay, { type: 'late', channel: 0, notice });
    network.run(200);
    expect(cutOff(network)).toEqual([expect.stringMatching(/^client-4: invalid.*long past/)]);
    expect(user.status().lateRounds).toBe(0);
  });

  test('is not what a newcomer sends when a gap holds up its very first round', () => {
    const network = office();
    const [newcomer, ...others] = network.clients;
    network.start(others).run(3000);
    newcomer.start();
    network.until(() => stateAtRelay(newcomer) === 'member');
    newcomer.life.freeze();
    network.run(2000);
    newcomer.life.thaw();
    network.run(1000);
    expect(network.relay.status().totals.lateNotices).toBeGreaterThan(0);
    expect(cutOff(network)).toEqual([]);
  });

  test('is refused before any answer, and for a round before the last answer', () => {
    const { play, notice } = desk();
    for (let i = 0; i < 3; i++) play([1]);
    expect(() => notice(1, 2, 2)).toThrow(/long past/);
    expect(() => notice(0, 1, 1)).toThrow(/long past/);
  });

  test('may repeat the last one, asides included, until its sender has come to the listing', () => {
    const { clock, releases, send, play, notice } = desk();
    play([1]);
    send({}, false);
    send();
    notice(0, 0, 0);
    expect(send()).toMatchObject({ round: 3, lateness: { from: 0, through: 0 } });
    notice(0, 0, 1);
    releases.onAnswer(0, 2, 0);
    notice(0, 0, 2);
    clock.time += 30;
    expect(send()).toMatchObject({ round: 4, lateness: { from: 0, through: 2 } });
    for (const round of [3, 4]) releases.onAnswer(0, round, 0);
    expect(() => notice(0, 0, 3)).toThrow(/long past/);
    expect(() => notice(0, 0, 4)).toThrow(/long past/);
    notice(0, 4, 4);
  });
});

test('the relay lists notices no faster than clients allow, and counts anew from an opening', () => {
  const { clock, releases, play, notice } = desk();
  let { round } = play([0]);
  const gapBefore = (parts) => {
    const start = clock.time;
    notice(0, round, round);
    if (!parts) clock.time = Math.max(start, releases.listingDue);
    else clock.time += 25;
    const sent = play([0], parts);
    expect(sent.lateness?.through).toBe(round);
    round = sent.round;
    return clock.time - start;
  };
  const gaps = Array.from({ length: LISTINGS.burst + 100 }, () => gapBefore());
  expect(gaps[LISTINGS.burst]).toBeCloseTo(25);
  expect(gaps.at(-1)).toBeCloseTo(1000 / LISTINGS.perSecond);
  gapBefore({ opening: { marks: [] } });
  expect(gapBefore()).toBeCloseTo(25);
});

describe('what waits for its release', () => {
  const destinations = Array(32).fill({ host: 'a', port: 1 });
  const listAt = (time) => ({ ...EMPTY_ROUND, destinations, cutoff: time, release: time });

  test.each([
    ['alone', {}],
    ["between rounds with somebody else's record", recordOf(1)],
  ])("lists for cover requests, %s, cannot fill a client's mailbox", (_, between) => {
    const unreleased = new UnreleasedRounds();
    let held = 0;
    for (let time = 0; time < UNHURRIED_MS && unreleased.add(listAt(time), CELL); time += 0.05) {
      held += weightOf({ type: 'destinations', destinations });
      unreleased.add({ ...EMPTY_ROUND, ...between, cutoff: time, release: time }, CELL);
    }
    expect(held).toBeGreaterThan(0.8 * MAX_UNRELEASED_BYTES);
    expect(held).toBeLessThanOrEqual(MAX_UNRELEASED_BYTES);
  });

  test('there is room again when the lists are due', () => {
    const unreleased = new UnreleasedRounds();
    for (let i = 0; i < 1920; i++) unreleased.add({ ...listAt(7), cutoff: 0, grants: [{ cells: 1 }] }, CELL);
    expect([10_000, 1_000_000].map((weight) => unreleased.roomFrom(weight))).toEqual([7, 7 + UNHURRIED_MS]);
    expect(unreleased.add({ ...listAt(7 + UNHURRIED_MS), ...recordOf(1_000_000) }, CELL)).toBe(true);
  });

  test.each([
    ['up', { grants: [{ cells: 131_072 / CELL }] }],
    ['down', recordOf(131_072)],
  ])('a gigabit a second %s is not held back', (_, parts) => {
    const { clock, releases, play } = desk();
    let heldMs = 0;
    for (let i = 0; i < 2000; i++) {
      heldMs = Math.max(heldMs, releases.notBefore - clock.time);
      play([1, 1], parts);
    }
    expect(heldMs).toBe(0);
  });
});

describe('with a sample only every 10 s, the clock', () => {
  /** Gives each second's change of the correction, and the error that is left at the last sample. */
  function follow(relayTimeAt) {
    const steady = { time: 0, now: () => steady.time };
    const slewed = new SlewedClock(steady, createClockMemory());
    const offset = new RelayOffset(steady, slewed);
    const correction = () => slewed.now() - steady.time;
    offset.sample(0);
    offset.fix();
    const changes = [];
    for (let second = 1; second <= 600; second++) {
      const before = correction();
      steady.time = 1000 * second;
      if (second % 10 === 0) offset.sample(relayTimeAt(steady.time));
      changes.push(Math.abs(correction() - before));
    }
    const error = Math.abs(offset.toLocal(relayTimeAt(steady.time)) - slewed.now());
    return { changes, error, steady, offset, correction };
  }

  test.each([150e-6, -150e-6])('follows a drift of %f', (drift) => {
    expect(follow((time) => time * (1 + drift)).error).toBeLessThan(2);
  });

  test('follows a jump at 200 ppm and no faster, and stops when the offset is fixed anew', () => {
    const { changes, steady, offset, correction } = follow((time) => time + 500);
    for (const change of changes.slice(10)) expect(change).toBeCloseTo(1000 * MAX_SLEW, 6);
    offset.fix();
    const fixed = correction();
    steady.time += 10_000;
    expect(correction()).toBeCloseTo(fixed, 6);
  });
});
