/** R19 against a relay that holds Alice's rounds back and then looks at what the sender's pseudonym does. */
import { describe, expect, test } from '@jest/globals';
import { Echo } from '../../harness/sim/network.js';
import { slotIn } from '../../harness/sim/view.js';
import { Destination } from '../../src/protocol/flows/dialer.js';
import { encodeFrame } from '../../src/protocol/flows/frames.js';
import { downstreamCodec, upstreamCodec } from '../../src/protocol/flows/packets.js';
import { decode, encode } from '../../src/protocol/wire/codec.js';
import { SECRET, stage } from './stage.js';

const OPENED = encodeFrame({ type: 'opened', flow: 1, window: 65536 });
const BOTH_NEW = { 'client-1': 'new', 'client-2': 'new' };

/** The sender's request has been found. Its application writes 2,000 bytes a millisecond after the flow opens. */
function scene(options) {
  const world = stage({ lock: 'masks', ...options });
  const { adversary, network, alice, heard, user } = world;
  const view = adversary.epoch();
  const ignore = () => undefined;
  const stream = user.client.application.connect(new Destination(SECRET, 7), {
    opened: () => network.clock.after(1, () => stream.write(new Uint8Array(2000))),
    ...Object.fromEntries(['failed', 'data', 'ended', 'reset', 'drain'].map((name) => [name, ignore])),
  });
  network.run(1);
  const { pseudonym, round: first } = adversary.findTraffic(SECRET);
  const { tag, bytes: request } = decode(upstreamCodec, view.open(first, pseudonym).payload);
  const grants = [{ pseudonym, cells: 1 }];
  const now = () => network.clock.now();

  let number = 0;
  /** A record that acknowledges the request and so many bytes more. */
  const reply = (beyond, bytes = new Uint8Array(0)) => {
    const offset = request.length + beyond;
    const packet = { type: 'stream', tag, number: number++, offset, credits: 0, rewind: false, bytes };
    return [view.record(pseudonym, { packet: encode(downstreamCodec, packet) })];
  };
  const holding = (act) => {
    const { relay } = network;
    const [send, held] = [relay.send, []];
    relay.send = (node, message) => (node === alice ? held.push(message) : send.call(relay, node, message));
    act();
    relay.send = send;
    for (const message of held) relay.send(alice, message);
    network.run(4);
  };
  const list = () => {
    const lateness = heard.findLast(({ type }) => type === 'late').notice;
    adversary.round({ lateness, release: now() + 3.5 });
  };
  const slot = () => view.open(adversary.round({ grants }), pseudonym);
  return { ...world, view, pseudonym, first, grants, now, reply, holding, list, slot };
}

/** What `attack` returns with Alice as the sender, and with Bob. */
const either = (attack, options = {}) => [0, 1].map((sender) => attack(scene({ ...options, sender })));

describe('after the quiet time', () => {
  test('an acknowledgement does not show how much went into the rounds that did not decode', () => {
    const offsets = either(({ adversary, network, grants, reply, holding, list, slot }) => {
      holding(() => {
        adversary.round({ records: reply(0, OPENED) });
        adversary.rounds(4, { grants });
      });
      list();
      adversary.round({ records: reply(1900) });
      network.run(150);
      return decode(upstreamCodec, slot().payload).offset;
    });
    expect(offsets[0]).toBeGreaterThan(1900);
    expect(offsets[0]).toBe(offsets[1]);
  });

  test('nobody accuses over an echo from before the listing, and everybody does over a later one', () => {
    const kinds = either(({ adversary, network, view, pseudonym, first, grants, holding, list, slot }) => {
      const { firstCell, start, end } = slotIn(first[0], pseudonym);
      const echo = { firstCell, wire: new Uint8Array(end - start).fill(255) };
      const lie = () => adversary.round({ records: [view.record(pseudonym, { echo })] });
      holding(() => {
        lie();
        network.run(60);
        adversary.round({ grants });
      });
      list();
      network.run(150);
      const before = slot().kind;
      lie();
      network.run(60);
      return [before, slot().kind];
    });
    expect(kinds).toEqual(Array(2).fill(['packet', 'accusation']));
  });
});

describe('the count of notices', () => {
  test.each([
    [2000, 0],
    [8500, 1],
  ])('rounds without a record that are held for %i ms count %i', (heldMs, count) => {
    const counts = either(({ adversary, network, user, holding, list }) => {
      network.run(600);
      adversary.round({});
      holding(() => {
        for (let i = 0; i < heldMs / 500; i++) {
          adversary.round({});
          network.run(490);
        }
      });
      list();
      return user.client.status().lateRounds;
    });
    expect(counts).toEqual([count, count]);
  });

  test('grows while a relay keeps the pseudonym quiet', () => {
    const counts = either(({ adversary, network, user, reply, holding, list }) => {
      for (let i = 0; i < 20; i++) {
        holding(() => {
          adversary.round({ records: reply(0) });
          network.run(40);
        });
        list();
      }
      return user.client.status().lateRounds;
    });
    expect(counts).toEqual([4, 4]);
  });
});

describe('renew', () => {
  const visible = (view, round) => [0, 1, 2].some((each) => view.textOf(round, each)?.includes('fresh.test'));
  const renew = ({ network, user }) => {
    network.run(100);
    user.client.machine.renew();
    network.run(100);
  };

  test('lifts a cool-down from the same round on, whichever rounds have arrived', () => {
    const attack = (world) => {
      const { adversary, network, user, now, holding } = world;
      const view = adversary.epoch({}, BOTH_NEW);
      network.run(50);
      const release = now() + 2000;
      holding(() => {
        adversary.round({ release, destinations: [{ host: 'a', port: 1 }] });
        renew(world);
        new Echo(user.client, { host: 'fresh.test' });
        network.run(100);
      });
      const grants = [0, 1, 2].map((pseudonym) => ({ pseudonym, cells: 1 }));
      return visible(view, adversary.round({ release, grants }));
    };
    expect(either(attack, { coverRequests: true })).toEqual([false, false]);
  });

  test('also lifts the cool-down of an opening that was on its way', () => {
    const seen = either((world) => {
      const { adversary, network, guard, user, now, holding } = world;
      const plan = adversary.setUp();
      adversary.tell(guard, { type: 'discard', setup: world.view.plan.setup });
      const view = adversary.activate(plan);
      const [sign, release] = [adversary.sign.bind(adversary), now() + 1000];
      adversary.sign = (chain, parts) => sign(chain, { ...parts, release: Math.max(release, now() + 2) });
      holding(() => {
        adversary.open(view, BOTH_NEW);
        renew(world);
      });
      adversary.round({});
      network.run(2000);
      new Echo(user.client, { host: 'fresh.test' });
      network.run(5);
      return visible(view, adversary.poll());
    });
    expect(seen).toEqual([true, true]);
  });
});

test('an opening that waits for its cut-off is not refused because the group has shrunk meanwhile', () => {
  const { adversary, network, alice, guard, view, now } = scene({});
  const plan = adversary.setUp();
  adversary.tell(guard, { type: 'discard', setup: view.plan.setup });
  const next = adversary.activate(plan);
  const [sign, cutoff] = [adversary.sign.bind(adversary), now() + 100];
  adversary.sign = (chain, parts) => sign(chain, { ...parts, cutoff, release: cutoff + 50 });
  adversary.round({});
  adversary.open(next);
  adversary.tell(alice, { type: 'waiting', channel: 0, cause: 'members', detail: 1 });
  network.run(200);
  expect([network.closures, alice.status().state]).toEqual([[], 'waiting']);
});
