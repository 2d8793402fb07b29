/** R20 against a relay that tries to tie two pseudonyms to one client. */
import { expect, test } from '@jest/globals';
import { Echo } from '../../harness/sim/network.js';
import { encodeFrame } from '../../src/protocol/flows/frames.js';
import { downstreamCodec, upstreamCodec } from '../../src/protocol/flows/packets.js';
import { toHex } from '../../src/protocol/wire/bytes.js';
import { decode, encode } from '../../src/protocol/wire/codec.js';
import { LOCKS, SECRET, stage } from '../attacks/stage.js';

/** Plays `attack` with the second persona at the client of the first, and at another. */
const together = (attack, { client = {}, epochs = 1 } = {}) =>
  [0, 1].map((second) => {
    const world = stage({ lock: 'masks', channels: [{ pseudonyms: 4 }], client });
    const view = Array.from({ length: epochs }, () => world.adversary.epoch()).at(-1);
    world.user.visit();
    const { pseudonym: first } = world.adversary.findTraffic(SECRET);
    return attack({ ...world, view, first, second: world.honest[second] });
  });

test('junk that tips the count of busy pseudonyms stops a new persona at every client or at none', () => {
  const attack = ({ adversary, network, view, first, second }) => {
    const addressed = [first, ...view.pseudonyms.filter((each) => each !== first).slice(0, 9)];
    adversary.round({ records: addressed.sort((a, b) => a - b).map((each) => view.record(each, {})) });
    adversary.rounds(50, {});
    network.run(600);
    adversary.round({});
    new Echo(second, { host: 'second.test', dialer: second.application.named('other') });
    network.run(2);
    const round = adversary.poll(3);
    return view.pseudonyms.some((each) => view.textOf(round, each)?.includes('second.test'));
  };
  expect(together(attack, { client: { strict: true, minAnonymity: 3 }, epochs: 2 })).toEqual([false, false]);
});

test('what the old pseudonym was granted does not show in how much a renewed persona sends', () => {
  const [renewed, other] = together(({ adversary, network, view, first, second }) => {
    const sign = adversary.sign.bind(adversary);
    adversary.sign = (chain, parts) =>
      sign(chain, { ...parts, release: Math.round(network.clock.now()) + 2000 });
    adversary.round({ records: [view.record(first, {})] });
    adversary.rounds(8, { grants: [{ pseudonym: first, cells: 100 }] });
    second.machine.renew();
    network.run(5);
    new Echo(second, { host: 'fresh.test' }).send(200_000);
    network.run(2);

    const { pseudonym, round } = adversary.findTraffic('fresh.test');
    const packetIn = (shown) => view.open(shown, pseudonym).payload;
    const { tag, bytes: request } = decode(upstreamCodec, packetIn(round));
    [encodeFrame({ type: 'opened', flow: 1, window: 2 ** 20 }), new Uint8Array(0)].forEach(
      (bytes, number) => {
        const packet = {
          type: 'stream',
          tag,
          number,
          offset: request.length,
          credits: 0,
          rewind: false,
          bytes,
        };
        adversary.round({ records: [view.record(pseudonym, { packet: encode(downstreamCodec, packet) })] });
      },
    );
    network.run(2100);
    return packetIn(adversary.round({ grants: [{ pseudonym, cells: 100 }] })).length;
  });
  expect(renewed).toBeGreaterThan(1000);
  expect(renewed).toBe(other);
});

test.each(LOCKS)("with %s, no two of a client's slots in a round have the same key", (lock) => {
  const { adversary } = stage({ lock, channels: [{ pseudonyms: 2 }] });
  const view = adversary.epoch();
  const round = adversary.poll();
  const filled = view.pseudonyms.filter((each) => view.open(round, each));
  expect(new Set(filled.map((each) => toHex(view.gammaOf(round, each)))).size).toBe(4);
});
