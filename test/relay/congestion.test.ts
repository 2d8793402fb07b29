/** The congestion controller alone, fed with times and sizes. */
import { describe, expect, test } from '@jest/globals';
import { MAX_ROUNDS_IN_FLIGHT } from '../../src/protocol/wire/limits.js';
import { DelayController } from '../../src/relay/congestion/delay-controller.js';
import { TUNING } from '../../src/relay/congestion/tuning.js';

const MEMBERS = ['a', 'b', 'c'];

/** `packets` are the sizes of the downstream packets that are waiting. */
const demand = (need, { packets = [], ...rest } = {}) => ({
  need,
  needsAnswers: false,
  expectsReply: false,
  shared: false,
  urgentBytes: (largest = Infinity) => packets.reduce((sum, size) => sum + (size > largest ? 0 : size), 0),
  ...rest,
});

/** A controller, with the clock and the round numbers that the relay's rounds would keep. */
class Channel {
  now = 1000;
  next = 0;

  constructor(settings = {}) {
    this.controller = new DelayController(() => ({ paceMs: 1, idlePaceMs: 200, lanMbps: 0, ...settings }));
  }

  get budget() {
    return this.controller.budget(MEMBERS.length);
  }

  departure(waiting, unconfirmed = 0) {
    return this.controller.nextDeparture(waiting, unconfirmed);
  }

  /** Sends a round with one record of this size. */
  send({ bytes = 0, forData = false, remaining = demand('idle') } = {}) {
    const signedBytes = 100 + bytes;
    const size = {
      members: MEMBERS.length,
      signedBytes,
      answerBytes: 2,
      largestRecord: bytes,
      largestSlot: 0,
    };
    const sent = { round: this.next++, size, budget: this.budget, lanBytes: signedBytes, forData };
    this.controller.onSent(sent, remaining, this.now);
    return { round: sent.round, sentAt: this.now };
  }

  /**
   * Answers the oldest round, after one RTT for all or one for each member. Returns who was found too slow.
   */
  settle({ round, sentAt }, rtts, { whole = true, repaired = false, upstreamBytes = 0 } = {}) {
    const tooSlow = MEMBERS.filter((member, i) => {
      const rtt = rtts[i] ?? rtts;
      this.now = Math.max(this.now, sentAt + rtt);
      return this.controller.onAnswer(member, round, rtt, this.now).tooSlow;
    });
    this.controller.onSettled({ whole, repaired }, this.now);
    this.controller.onDecoded(upstreamBytes, this.now);
    return tooSlow;
  }

  /** Rounds without data, one at a time. */
  poll(count, rtts, outcome) {
    for (let i = 0; i < count; i++) this.settle(this.send(), rtts, outcome);
    return this;
  }

  /** Flights of three full rounds. */
  bulk(flights, rtt, { shared = false, ...outcome } = {}) {
    for (let i = 0; i < flights; i++) {
      const bytes = Math.max(20_000, this.budget.recordBytes);
      const sent = [0, 1, 2].map(() => this.send({ bytes, remaining: demand('data', { shared }) }));
      for (const each of sent) this.settle(each, rtt, outcome);
    }
    return this;
  }

  /** How many more rounds may leave before any is answered. */
  fill(waiting = demand('standing')) {
    let count = 0;
    for (; count < 1000 && this.departure(waiting, count); count++)
      this.send({ forData: waiting.need === 'data' });
    return count;
  }
}

const quiet = (rtt, settings) => new Channel(settings).poll(20, rtt);

/**
 * Answers take far longer than their best. Rounds overlap, so that this is not all taken for a longer route.
 */
function crowded() {
  const channel = quiet(2);
  let previous = channel.send();
  for (let i = 0; i < 40; i++) {
    const following = channel.send();
    channel.settle(previous, 42);
    previous = following;
  }
  channel.settle(previous, 42);
  return channel;
}

describe('the next round', () => {
  test.each([
    ['idle', 200],
    ['open', 100],
    ['standing', 5],
    ['data', 0],
  ])('when the need is "%s", follows the last by %i ms', (need, pause) => {
    const channel = quiet(2, { paceMs: 5 });
    const sent = channel.send();
    channel.settle(sent, 2);
    expect(channel.departure(demand(need))).toEqual({ kind: 'round', at: sent.sentAt + pause });
  });

  test('need not wait for distant members, up to the number of rounds that clients accept', () => {
    expect(quiet(2).fill()).toBeLessThan(10);
    expect(quiet(40).fill()).toBeGreaterThan(30);
    expect(new Channel().poll(20, 4000).fill()).toBeLessThan(MAX_ROUNDS_IN_FLIGHT);
  });

  test('waits for the last to be answered where answers queue', () => {
    expect(crowded().fill()).toBe(1);
  });

  test('may overtake that limit with one lone piece of data, but not with a second', () => {
    const channel = crowded();
    channel.fill();
    expect(channel.fill(demand('data'))).toBe(1);
  });

  test("waits until the LAN has carried what was sent, at the channel's rate limit", () => {
    const channel = quiet(2, { lanMbps: 8 });
    const { sentAt } = channel.send({ bytes: 30_000 });
    expect(channel.departure(demand('data'), 1).at - sentAt).toBeCloseTo(30 - TUNING.rateLimit.burstMs, 0);
  });

  test("waits briefly for the exit's reply to data that has just come", () => {
    const channel = crowded().poll(1, 42, { upstreamBytes: 50 });
    expect(channel.departure(demand('data')).at).toBeLessThanOrEqual(channel.now);
    expect(channel.departure(demand('data', { expectsReply: true })).at).toBe(
      channel.now + TUNING.replyWait.maxMs,
    );
  });
});

describe('an aside', () => {
  const reply = demand('data', { packets: [200] });

  test('carries a small reply only where answers are slow to make', () => {
    expect(crowded().departure(reply).kind).toBe('aside');
    expect(quiet(40).departure(reply).kind).toBe('round');
  });

  test('is not used for a large packet, when a slot is wanted, or in a stream', () => {
    expect(crowded().departure(demand('data', { packets: [9000] })).kind).toBe('round');
    expect(crowded().departure({ ...reply, needsAnswers: true }).kind).toBe('round');
    expect(crowded().poll(2, 42, { upstreamBytes: 50 }).departure(reply).kind).toBe('round');
  });

  test('is followed by an answered round, once the members have had time to read it', () => {
    const channel = crowded();
    channel.controller.onAsideSent(300, channel.now);
    expect(channel.departure(reply, 1)).toEqual({ kind: 'round', at: channel.now + TUNING.aside.maxPauseMs });
  });
});

describe('the budget', () => {
  const start = quiet(10).budget.windowBytes;
  const after = (...bulk) => quiet(10).bulk(...bulk).budget.windowBytes;
  /** Rounds leave so rarely here that each may take half of the window. */
  const roomy = () => quiet(10, { paceMs: 20 });

  test('grows while bulk fills the window and meets no queue', () => {
    expect(roomy().bulk(5, 10).budget.windowBytes).toBeGreaterThan(2 * roomy().budget.windowBytes);
  });

  test('does not grow while most of the window is unused', () => {
    expect(after(5, 10)).toBe(start);
  });

  test('shrinks when bulk meets a queue', () => {
    expect(after(3, 80)).toBeLessThan(0.8 * start);
  });

  test('shrinks when broadcasts are lost, even with no queue', () => {
    expect(after(3, 10, { repaired: true })).toBeLessThan(0.9 * start);
  });

  test('puts up with a short queue only while nobody else is active', () => {
    expect(after(3, 20)).toBe(start);
    expect(after(3, 20, { shared: true })).toBeLessThan(0.8 * start);
  });

  test('learns nothing from rounds that could not be decoded', () => {
    expect(after(3, 80, { whole: false })).toBe(start);
  });

  test('still lets small flows through when the window is full', () => {
    const channel = roomy();
    channel.send({ bytes: TUNING.window.initialBytes });
    expect(channel.budget.windowBytes).toBe(20 * TUNING.budget.floor.downPerMs);
    expect(channel.budget.recordBytes).toBe(TUNING.linkWindow.leastBudgetBytes);
  });
});

describe("the slowest member's own link", () => {
  const { initialBytes, idleHalfLifeMs, targetMs } = TUNING.linkWindow;
  const roomy = () => quiet(10, { paceMs: 20 });
  const opened = () => roomy().bulk(6, 10);

  /** A download for so long, with the last member behind this rate. Returns that member's RTTs. */
  function download(channel, mbps, forMs, baseMs = 10) {
    const [flights, rtts] = [[], []];
    let freeAt = 0;
    for (const end = channel.now + forMs; channel.now < end || flights.length > 0;) {
      const at = channel.now < end && channel.departure(demand('data'), flights.length)?.at;
      if (typeof at === 'number' && at < (flights[0]?.answeredAt ?? Infinity)) {
        channel.now = Math.max(channel.now, at);
        const bytes = channel.budget.recordBytes;
        freeAt = Math.max(freeAt, channel.now) + (bytes + 300) / (125 * mbps);
        flights.push({
          ...channel.send({ bytes, forData: true, remaining: demand('data') }),
          answeredAt: freeAt + baseMs,
        });
        continue;
      }
      const flight = flights.shift();
      rtts.push(flight.answeredAt - flight.sentAt);
      expect(channel.settle(flight, [10, 10, rtts.at(-1)])).toEqual([]);
    }
    return rtts;
  }

  test('starts with a small window, which doubles while it meets no queue', () => {
    expect(roomy().budget.recordBytes).toBe(initialBytes / 2);
    expect(roomy().bulk(1, 10).budget.recordBytes).toBeGreaterThan(initialBytes);
  });

  test.each([1, 10])('is kept busy at %i Mbit/s, with a queue near the target', (mbps) => {
    const settled = download(quiet(10), mbps, 10_000).slice(-200);
    expect(Math.max(...settled)).toBeLessThan(10 + 2 * targetMs.unopposed);
    expect(Math.min(...settled)).toBeGreaterThan(10 + targetMs.unopposed / 3);
  });

  test('may turn weak under a large window, and its member is not blamed for the queue', () => {
    const rtts = download(roomy().bulk(3, 10), 0.55, 20_000);
    expect(Math.max(...rtts)).toBeGreaterThan(TUNING.slowMember.forMs);
    expect(rtts.at(-1)).toBeLessThan(10 + 2 * targetMs.unopposed);
  });

  test('is not taken for weak when its member stands still once', () => {
    const channel = opened();
    const before = channel.budget.recordBytes;
    const sent = Array.from({ length: 8 }, () => ((channel.now += 4), channel.send()));
    const wakesAt = channel.now + 200;
    for (const each of sent) channel.settle(each, [10, 10, wakesAt - each.sentAt]);
    expect(channel.poll(1, 10).budget.recordBytes).toBe(before);
  });

  test('is tried gently again after a long pause, and for a newcomer', () => {
    const [paused, joined] = [opened(), opened()];
    for (let i = 0; i < 8; i++) {
      paused.now += idleHalfLifeMs + 1;
      paused.poll(1, 10);
    }
    joined.controller.onMemberLeft('c');
    joined.poll(1, 10);
    for (const channel of [paused, joined]) expect(channel.budget.recordBytes).toBe(initialBytes / 2);
  });

  test('has a queue that is not taken for distance, and a distance that is not taken for a queue', () => {
    const queued = quiet(10);
    download(queued, 1, 10_000);
    expect(Math.max(...download(queued, 1, 60_000))).toBeLessThan(10 + 2 * targetMs.unopposed);
    // With 200 ms to the member, 5 s hold 25 rounds if they go one at a time.
    const moved = quiet(10);
    download(moved, 100, 5000, 200);
    expect(download(moved, 100, 5000, 200).length).toBeGreaterThan(200);
  });

  /** The Mbit/s of a download's second 20 s, while the last member takes `rttOf(round)` whatever the bytes. */
  function rateBeside(rttOf, shared = false) {
    const [channel, flights, waiting] = [quiet(2), [], demand('data', { shared })];
    let total = 0;
    for (const end = channel.now + 40_000; channel.now < end;) {
      const at = channel.departure(waiting, flights.length)?.at ?? Infinity;
      if (at < (flights[0]?.answeredAt ?? Infinity)) {
        channel.now = Math.max(channel.now + 2, at);
        const bytes = channel.budget.recordBytes;
        if (channel.now > end - 20_000) total += bytes;
        const answeredAt = Math.max(flights.at(-1)?.answeredAt ?? 0, channel.now + rttOf(channel.next));
        flights.push({ ...channel.send({ bytes, forData: true, remaining: waiting }), answeredAt });
      } else {
        const flight = flights.shift();
        expect(channel.settle(flight, [2, 2, flight.answeredAt - flight.sentAt])).toEqual([]);
      }
    }
    return total / 125 / 20_000;
  }

  test.each([
    [100, false],
    [100, true],
    [300, false],
  ])('opens again after a route has grown to %i ms (others active: %s)', (rttMs, shared) => {
    expect(rateBeside(() => rttMs, shared)).toBeGreaterThan(2);
  });

  test.each([
    [2, 100],
    [100, 200],
    [400, 490],
  ])('cannot be shut by a member that answers after %i or %i ms as it likes', (quick, slow) => {
    const rate = rateBeside((round) => (round % 4 === 0 ? quick : slow));
    expect(rate).toBeGreaterThan(0.6 * TUNING.linkWindow.floor.mbps);
  });
});

describe('timeouts', () => {
  test('a tail loss probe waits for the furthest member, and no longer once it has left', () => {
    const channel = quiet([2, 2, 90]);
    const { controller } = channel;
    expect(controller.tailLossTimeoutMs).toBe(90 + TUNING.tailLoss.marginMs);
    controller.onMemberLeft('c');
    const { round } = channel.send();
    for (const member of ['a', 'b']) controller.onAnswer(member, round, 2, channel.now);
    controller.onSettled({ whole: true, repaired: false }, channel.now);
    expect(controller.tailLossTimeoutMs).toBe(2 + TUNING.tailLoss.marginMs);
  });

  test('slow answers cannot put off the probe without bound', () => {
    expect(quiet(2).bulk(30, 400).controller.tailLossTimeoutMs).toBeLessThan(70);
  });

  test('the time allowed for an answer rises after a slow round, up to a bound, and falls again', () => {
    const { minMs, maxMs } = TUNING.answerTimeout;
    const { controller, now } = quiet(2).poll(1, 1000);
    expect(controller.answerTimeoutMs(now)).toBe(minMs + 3000);
    expect(controller.answerTimeoutMs(now + 120_000)).toBeLessThan(minMs + 10);
    const stalled = quiet(2).poll(1, 9000);
    expect(stalled.controller.answerTimeoutMs(stalled.now)).toBe(maxMs);
  });

  test('a member is too slow only if it lags far behind the others for seconds on end', () => {
    const verdicts = (rounds) => {
      const channel = quiet(2);
      return rounds.flatMap((rtts) => channel.settle(channel.send(), rtts));
    };
    const lagging = Array(6).fill([2, 2, 900]);
    expect(verdicts([...lagging, lagging[0]])).toEqual(['c']);
    expect(verdicts([...lagging, 2, ...lagging])).toEqual([]);
    expect(verdicts(Array(20).fill(900))).toEqual([]);
  });
});
