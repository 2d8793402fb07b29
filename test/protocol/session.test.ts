import { describe, expect, test } from '@jest/globals';
import { VirtualClock } from '../../harness/sim/clock.js';
import { DiallerSession } from '../../src/protocol/session/dialler.js';
import { isSessionFrame, REPLACED, SessionFrame } from '../../src/protocol/session/frames.js';
import { SessionListener } from '../../src/protocol/session/listener.js';
import { MAX_UNCONFIRMED } from '../../src/protocol/session/session.js';
import { decode, encode } from '../../src/protocol/wire/codec.js';

const [KEY, OTHER_KEY] = [1, 2].map((byte) => new Uint8Array(32).fill(byte));
const [ID, OTHER_ID] = [1, 2].map((byte) => new Uint8Array(16).fill(byte));

/** The far end of a link, played by the test. A role's message is shown as its one byte. */
function wire(accept) {
  const far = { got: [], reason: undefined };
  const events = accept({
    send: (bytes) => far.got.push(isSessionFrame(bytes) ? decode(SessionFrame, bytes) : bytes[0]),
    close: (reason) => (far.reason = reason),
  });
  const say = (...messages) => {
    for (const each of messages) {
      events.message(typeof each === 'number' ? Uint8Array.of(each) : encode(SessionFrame, each));
    }
    return far;
  };
  return Object.assign(far, { say, hangUp: events.closed });
}

function role() {
  const user = { got: [], reason: undefined };
  user.accept = (link) => {
    user.send = (...bytes) => bytes.forEach((byte) => link.send(Uint8Array.of(byte)));
    user.link = link;
    return { message: ([byte]) => user.got.push(byte), closed: (reason) => (user.reason = reason) };
  };
  return user;
}

describe('the relay’s end', () => {
  /** It has had two messages and sent three, of which the first is confirmed. */
  function opened() {
    const [clock, user] = [new VirtualClock(), role()];
    const listener = new SessionListener(clock, (_, link) => user.accept(link));
    const dial = (key = KEY) => wire((link) => listener.acceptLink(key, link));
    const first = dial().say({ type: 'open', session: ID }, 7, 8);
    user.send(1, 2, 3);
    first.say({ type: 'ack', received: 1 });
    return { clock, user, dial, first };
  }
  const resume = (changes) => ({ type: 'resume', session: ID, attempt: 1, received: 2, ...changes });

  test('goes on from what each side lacks, and no longer hears the old link', () => {
    const { user, dial, first } = opened();
    const second = dial().say(resume());
    first.say(66).hangUp('late');
    second.say(9);
    expect(second.got).toEqual([{ type: 'resumed', received: 2 }, 3]);
    expect([first.reason, user.got, user.reason]).toEqual([REPLACED, [7, 8, 9], undefined]);
  });

  test.each([
    ['another member’s place', OTHER_KEY, resume(), /no longer holds/],
    ['a place that it does not hold', KEY, resume({ session: OTHER_ID }), /does not hold/],
    ['messages that it has confirmed', KEY, resume({ received: 0 }), /wrong message/],
    ['messages that were never sent', KEY, resume({ received: 4 }), /wrong message/],
    ['an attempt that is used up', KEY, resume({ attempt: 0 }), /replayed/],
    ['an answer and no request', KEY, 19, /must first open/],
  ])('gives nothing to a link that comes with %s, and the session goes on', (_, key, message, reason) => {
    const { user, dial, first } = opened();
    const second = dial(key).say(message);
    user.send(4);
    expect([second.got, second.reason]).toEqual([[], expect.stringMatching(reason)]);
    expect([first.got, first.reason, user.got]).toEqual([[1, 2, 3, 4], undefined, [7, 8]]);
  });

  test('bounds resumptions, and links that say nothing', () => {
    const { clock, dial } = opened();
    const tries = Array.from({ length: 17 }, (_, i) => dial().say(resume({ attempt: i + 1 })));
    expect(tries.map(({ got }) => got.length).slice(-2)).toEqual([2, 0]);
    const mute = Array.from({ length: 20 }, () => dial());
    expect(mute.filter(({ reason }) => !reason)).toHaveLength(8);
    clock.run(11_000);
    expect(mute.filter(({ reason }) => !reason)).toEqual([]);
  });

  test.each([
    ['messages', MAX_UNCONFIRMED.messages, new Uint8Array(1)],
    ['bytes', 64, new Uint8Array(MAX_UNCONFIRMED.bytes / 64)],
  ])('ends a session whose peer leaves too many %s unconfirmed', (_, count, message) => {
    const { clock, user } = opened();
    for (let i = 0; i < count; i++) user.link.send(message);
    expect(user.reason).toBeUndefined();
    clock.run(1);
    expect(user.reason).toMatch(/^too slow/);
  });

  test('ends a session whose peer confirms what was never sent', () => {
    const { user, first } = opened();
    first.say({ type: 'ack', received: 4 });
    expect(user.reason).toMatch(/^invalid/);
  });

  test.each([
    [0, 'reset'],
    [1000, undefined],
  ])('takes a reset after %i ms of silence for %s', (silentMs, reason) => {
    const { clock, user, first } = opened();
    clock.run(silentMs);
    first.hangUp('reset', true);
    expect(user.reason).toBe(reason);
  });
});

describe('the client’s end', () => {
  function opened() {
    const [clock, user, attempts] = [new VirtualClock(), role(), []];
    const dial = (events) => {
      const attempt = { ...events, at: clock.now(), cancel: () => (attempt.cancelled = true) };
      attempts.push(attempt);
      return attempt;
    };
    const host = { clock, random: () => ID, dial, evenly: (action) => action(), redialling: () => {} };
    const first = wire((link) => DiallerSession.open(host, link, user.accept));
    return { clock, user, attempts, first };
  }

  test('dials after a second and every 250 ms, and stops if the old link speaks again', () => {
    const { clock, attempts, first } = opened();
    clock.run(1600);
    first.say({ type: 'ack', received: 0 });
    clock.run(900);
    expect(attempts.map(({ at, cancelled }) => [at, cancelled])).toEqual(
      [1000, 1250, 1500].map((at) => [at, true]),
    );
    expect(first.reason).toBeUndefined();
  });

  test('dials if it hears the relay, and the relay does not hear it', () => {
    const { clock, user, attempts, first } = opened();
    user.send(1);
    for (let i = 0; i < 5; i++) {
      clock.run(400);
      first.say({ type: 'ack', received: 0 });
    }
    expect(attempts).not.toEqual([]);
  });

  test('sends the same bytes again, and passes on once what comes on both links', () => {
    const { clock, user, attempts, first } = opened();
    user.send(1, 2, 3);
    first.say(7);
    clock.run(1100);
    const second = wire(attempts[0].accept);
    first.say(8);
    clock.run(300);
    expect(first.got).not.toContainEqual({ type: 'ack', received: 2 });
    second.say({ type: 'resumed', received: 1 }, 8, 9);
    expect(second.got).toEqual([{ type: 'resume', session: ID, attempt: 1, received: 1 }, 2, 3]);
    expect([user.got, first.reason]).toEqual([[7, 8, 9], REPLACED]);
  });

  test('ends if the relay claims messages that were never sent', () => {
    const { clock, user, attempts } = opened();
    clock.run(1100);
    const second = wire(attempts[0].accept).say({ type: 'resumed', received: 1 });
    expect([user.reason, second.reason]).toEqual([expect.stringMatching(/^invalid/), user.reason]);
  });
});
