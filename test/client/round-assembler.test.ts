/** The assembling of rounds from datagrams, with a stand-in for the relay and its signature. */
import { describe, expect, test } from '@jest/globals';
import { VirtualClock } from '../../harness/sim/clock.js';
import { RoundAssembler } from '../../src/client/round/round-assembler.js';
import { blankDatagram, cutIntoDatagrams, withParity } from '../../src/protocol/dcnet/datagram.js';
import { ProtocolError } from '../../src/protocol/wire/errors.js';
import { MAX_ROUND_BYTES, MAX_ROUNDS_IN_FLIGHT } from '../../src/protocol/wire/limits.js';

const RUN = Buffer.alloc(16, 7);
const FIRST = 10;
const DATAGRAM_BYTES = 114;
const PART_BYTES = 100;

/** Only these bytes count as signed by the relay. */
const genuine = (round, parts = 4) =>
  Buffer.from(Array.from({ length: parts * PART_BYTES }, (_, i) => (round + i) % 251));
const datagrams = (round, parts, run = RUN) =>
  cutIntoDatagrams(run, round, genuine(round, parts), DATAGRAM_BYTES);
const forged = (round, parts) =>
  cutIntoDatagrams(RUN, round, Buffer.alloc(parts * PART_BYTES), DATAGRAM_BYTES);

const ignore = () => undefined;

function setUp(delivery = 'broadcast') {
  const clock = new VirtualClock();
  const [taken, copies, requests, rescued] = [[], [], [], []];
  const host = {
    clock,
    meter: {
      listening: delivery === 'broadcast',
      onDatagram: ignore,
      onCopy: ignore,
      onRoundTaken: ignore,
      onRescued: (round) => rescued.push(round),
    },
    take(round, signed) {
      const valid = genuine(round, signed.length / PART_BYTES).equals(signed);
      if (valid) taken.push(round);
      return valid;
    },
    again: (round) => copies.push(round),
    repair: (round, parts) => requests.push([round, parts]),
  };
  const assembler = new RoundAssembler(host, RUN, FIRST);
  const hear = (all, order = all.keys()) => [...order].forEach((part) => assembler.fromBroadcast(all[part]));
  return { assembler, clock, hear, taken, copies, requests, rescued };
}

describe('without loss', () => {
  test('datagrams in any order, some of them twice, make one round and no request', () => {
    const { clock, hear, taken, requests } = setUp();
    hear(datagrams(10, 4), [3, 1, 1, 0]);
    expect(taken).toEqual([]);
    hear(datagrams(10, 4), [2, 2]);
    clock.run(100);
    expect([taken, requests]).toEqual([[10], []]);
  });

  test('rounds are handed on in order, whichever way and in whichever order they come', () => {
    const { assembler, hear, taken } = setUp();
    hear(datagrams(12, 1));
    assembler.whole(11, genuine(11));
    expect(taken).toEqual([]);
    hear(datagrams(10, 2));
    expect(taken).toEqual([10, 11, 12]);
  });

  test('a second copy of a round is passed on for comparison, and not taken again', () => {
    const { assembler, hear, taken, copies } = setUp();
    hear(datagrams(10, 1), [0, 0]);
    assembler.whole(10, genuine(10, 1));
    expect([taken, copies]).toEqual([[10], [10, 10]]);
  });
});

describe('a loss', () => {
  test('in the middle of a round is asked for once, after a moment for reordering', () => {
    const { assembler, clock, hear, taken, requests } = setUp();
    const all = datagrams(10, 5);
    hear(all, [0, 2, 3]);
    clock.run(1);
    expect(requests).toEqual([]);
    clock.run(10);
    hear(all, [4]);
    clock.run(10);
    expect(requests).toEqual([[10, [1]]]);
    assembler.fromLink([all[1]]);
    expect(taken).toEqual([10]);
  });

  test('of a whole round shows by the next, and the whole is asked for', () => {
    const { clock, hear, requests } = setUp();
    hear(datagrams(11, 1));
    clock.run(10);
    expect(requests).toEqual([[10, []]]);
  });

  test("at the end of a round is asked for only after the relay's reminder", () => {
    const { assembler, clock, hear, requests } = setUp();
    const all = datagrams(10, 4);
    hear(all, [0, 1]);
    clock.run(100);
    expect(requests).toEqual([]);
    assembler.fromLink([all[3]]);
    clock.run(10);
    expect(requests).toEqual([[10, [2]]]);
  });

  test('is asked for after a reminder that is a bare header', () => {
    const { assembler, clock, hear, requests } = setUp();
    hear(datagrams(10, 4), [0, 1, 2]);
    assembler.fromLink([blankDatagram(RUN, { round: 10, part: 3, parts: 4 })]);
    clock.run(10);
    expect(requests).toEqual([[10, [3]]]);
  });

  test('that a reminder makes up for is reported, and one that was asked for is not', () => {
    const { assembler, clock, hear, taken, rescued } = setUp();
    assembler.fromLink(datagrams(10, 1));
    hear(datagrams(11, 2), [1]);
    clock.run(10);
    assembler.fromLink([datagrams(11, 2)[0]]);
    expect([taken, rescued]).toEqual([[10, 11], [10]]);
  });

  test('is not asked for by a client that gets its rounds over the link', () => {
    const { clock, hear, requests } = setUp('link');
    hear(datagrams(10, 4), [0, 2]);
    clock.run(100);
    expect(requests).toEqual([]);
  });

  test('is not asked for after closing, which leaves no alarm', () => {
    const { assembler, clock, hear, requests } = setUp();
    hear(datagrams(10, 4), [2]);
    assembler.fromLink(datagrams(10, 4).slice(3));
    assembler.close();
    expect(clock.pending).toBe(0);
    clock.run(100);
    expect(requests).toEqual([]);
  });
});

describe('parity', () => {
  /** Parities stand at 0, 4 and 8. */
  const coded = withParity(datagrams(10, 7), 3);
  const without = (...lost) => [...coded.keys()].filter((index) => !lost.includes(index));

  test.each([...coded.keys()])(
    'makes up for datagram %i with no request, however slow the broadcast',
    (lost) => {
      const { clock, hear, taken, requests } = setUp();
      for (const index of without(lost)) {
        hear(coded, [index]);
        clock.run(5);
      }
      expect([taken, requests]).toEqual([[10], []]);
    },
  );

  test('leaves two losses in one group to a repair', () => {
    const { assembler, clock, hear, taken, requests } = setUp();
    hear(coded, without(1, 2, 6));
    clock.run(10);
    expect(requests).toEqual([[10, [0, 1]]]);
    assembler.fromLink([coded[1]]);
    expect(taken).toEqual([10]);
  });

  test('that is forged costs one check and one fetch, however many come', () => {
    const { assembler, hear, taken, copies, requests } = setUp();
    const [parity] = withParity(forged(10, 7), 3);
    hear(coded, without(0, 2));
    for (let i = 0; i < 100; i++) hear([parity]);
    expect([taken, copies, requests]).toEqual([[], [], [[10, []]]]);
    assembler.whole(10, genuine(10, 7));
    expect(taken).toEqual([10]);
  });

  test.each([
    ['a group of 0', 14, 0],
    ['a group of 200', 14, 200],
    ['a piece longer than itself', 15, 255],
    ['a group beyond the round', 11, 99],
  ])('that claims %s gives nothing', (_, offset, value) => {
    const { clock, hear, requests } = setUp();
    hear([Buffer.from(coded[0]).fill(value, offset, offset + 1)]);
    hear(coded, without(0, 2));
    clock.run(10);
    expect(requests).toEqual([[10, [1]]]);
  });

  test('of a past round is never compared with it', () => {
    const { hear, taken, copies } = setUp();
    hear(withParity(datagrams(10, 1), 2), [1, 0]);
    expect([taken, copies]).toEqual([[10], []]);
  });
});

describe('anyone on the LAN can send a datagram, so', () => {
  test('junk, another run and a round too far ahead are ignored', () => {
    const { clock, hear, taken, requests } = setUp();
    hear([Buffer.alloc(0), Buffer.alloc(9, 255), Buffer.alloc(200, 255)]);
    hear(datagrams(10, 1, Buffer.alloc(16, 8)));
    hear(datagrams(FIRST + MAX_ROUNDS_IN_FLIGHT, 1));
    clock.run(100);
    expect([taken, requests]).toEqual([[], []]);
  });

  test.each([1, 3])(
    'a forgery in a round of %i parts costs one fetch over the link, and no error',
    (parts) => {
      const { assembler, hear, taken, requests } = setUp();
      hear(forged(10, parts), [0]);
      hear(datagrams(10, parts));
      expect([taken, requests]).toEqual([[], [[10, []]]]);
      assembler.whole(10, genuine(10, parts));
      expect(taken).toEqual([10]);
    },
  );

  test('a header that claims a thousand parts does not cause a request that lists them', () => {
    const { clock, hear, requests } = setUp();
    hear(forged(10, 1000), [999]);
    clock.run(10);
    expect(requests).toEqual([[10, []]]);
  });

  test("a forged count of parts is found out by the relay's reminder", () => {
    const { assembler, hear, requests } = setUp();
    hear(forged(10, 9), [0]);
    assembler.fromLink(datagrams(10, 4).slice(3));
    expect(requests).toEqual([[10, []]]);
  });
});

test.each([
  ['a round that it did not sign', (assembler) => assembler.whole(10, Buffer.alloc(PART_BYTES))],
  ['a round too far ahead', (assembler) => assembler.whole(FIRST + MAX_ROUNDS_IN_FLIGHT, genuine(0))],
  ['a round that is too large', (assembler) => assembler.whole(11, Buffer.alloc(MAX_ROUND_BYTES + 1))],
  [
    'repairs of two rounds at once',
    (assembler) => assembler.fromLink([datagrams(10, 2)[0], datagrams(11, 2)[1]]),
  ],
])('only the relay can send over the link, so %s there is an error', (_, send) => {
  expect(() => send(setUp().assembler)).toThrow(ProtocolError);
});
