import fc from 'fast-check';
import { encodeFrame } from '../../../src/protocol/flows/frames.js';
import { MAX_FLOWS } from '../../../src/protocol/flows/limits.js';
import { downstreamCodec, upstreamCodec } from '../../../src/protocol/flows/packets.js';
import { EMPTY } from '../../../src/protocol/wire/bytes.js';
import { decode, encode } from '../../../src/protocol/wire/codec.js';
import { GRACE_MS } from '../../../src/relay/flows/registry.js';
import { KIB, Loop, MIB, SOMEWHERE } from '../../support/tunnel-loop.js';

const STRANGER = 50;
const secret = new Uint8Array(12).fill(5);
const introduction = (fields) =>
  encode(upstreamCodec, { tag: 5, secret, offset: 0, bytes: EMPTY, ...fields });
const frames = (...list) => Buffer.concat(list.map((frame) => encodeFrame(frame)));
const open = (flow) => ({ type: 'open', flow, window: KIB, to: SOMEWHERE });
const toStranger = (loop) =>
  loop.records
    .filter((record) => record.pseudonym === STRANGER)
    .map(({ packet }) => decode(downstreamCodec, packet));

function expectWorking(loop, { app, server }) {
  app.handle.write(Uint8Array.of(1));
  server.say(Uint8Array.of(2));
  loop.run(20);
  expect([app.story, app.received, server.log, server.received]).toEqual([['opened'], 1, [], 1]);
}

describe('an introduction', () => {
  test.each([
    ['a wrong token', ({ tag }) => ({ tag, offset: 1 })],
    ['an offset that was never acknowledged', ({ tag, secret }) => ({ tag, secret, offset: 1000 })],
  ])('with %s is refused and disturbs no flow', (_, forge) => {
    const loop = new Loop();
    const flow = loop.open();
    loop.turn();
    loop.epoch.receive(STRANGER, introduction(forge(loop.client.packets[0])));
    expectWorking(loop, flow);
    expect(toStranger(loop).map(({ type }) => type)).toEqual(['refusal']);
  });

  test('cannot take a tunnel from another pseudonym of the same epoch', () => {
    const loop = new Loop();
    const flow = loop.open();
    loop.epoch.receive(STRANGER, loop.client.slots[0].packet);
    expectWorking(loop, flow);
    expect(toStranger(loop).map(({ type }) => type)).toEqual(['refusal']);
  });

  test('in an epoch from before a common restart opens nothing', () => {
    const loop = new Loop();
    loop.relay.openEpoch({ resume: false });
    loop.epoch.receive(STRANGER, introduction({ bytes: frames(open(1)) }));
    expect(loop.servers).toEqual([]);
  });
});

describe('bad packets', () => {
  const pings = Array.from({ length: 2 * MAX_FLOWS }, (_, i) => ({ type: 'ping', flow: i + 2 }));

  test.each([
    ['a flow number used twice', frames(open(1))],
    ['data before the flow is open', frames({ type: 'data', flow: 1, bytes: Uint8Array.of(1) })],
    ['an unknown frame', Uint8Array.of(0, 0, 5, 99, 0, 0, 0, 1)],
    ['endless requests', frames(...pings)],
  ])("%s resets that pseudonym's flows and no others", (_, bad) => {
    const loop = new Loop();
    const flow = loop.open();
    loop.epoch.receive(STRANGER, introduction({ bytes: Buffer.concat([frames(open(1)), bad]) }));
    expectWorking(loop, flow);
    expect([loop.servers[1].log, toStranger(loop)]).toEqual([['reset'], [{ type: 'refusal', tag: 5 }]]);
  });

  test('requests beyond the limit of a tunnel reach no exit', () => {
    const loop = new Loop();
    const requests = Array.from({ length: MAX_FLOWS + 5 }, (_, i) => open(i + 1));
    loop.epoch.receive(STRANGER, introduction({ bytes: frames(...requests) }));
    loop.run(3);
    expect([loop.servers.length, loop.relay.flowCount]).toEqual([MAX_FLOWS, MAX_FLOWS]);
  });

  test('no junk throws, or disturbs another pseudonym', () => {
    const loop = new Loop();
    const flow = loop.open();
    const frame = fc.tuple(fc.nat(11), fc.nat(2), fc.uint8Array({ maxLength: 8 }));
    let tag = 0;
    fc.assert(
      fc.property(fc.uint8Array(), frame, (junk, [type, id, body]) => {
        const first = frames(open(1), { type: 'associate', flow: 2 });
        loop.epoch.receive(STRANGER, introduction({ tag: ++tag, bytes: first }));
        loop.run(2);
        const bytes = Uint8Array.of(0, 0, 5 + body.length, type, 0, 0, 0, id, ...body);
        loop.epoch.receive(STRANGER, introduction({ tag, secret: undefined, offset: first.length, bytes }));
        loop.epoch.receive(STRANGER, junk);
      }),
      { seed: 1, numRuns: 300 },
    );
    expectWorking(loop, flow);
  });
});

describe('the grace period', () => {
  test('frees the flows of a client that has gone, however many epochs pass meanwhile', () => {
    const loop = new Loop();
    const { server } = loop.open();
    loop.clients = [];
    for (let i = 0; i < 3; i++) {
      expect(server.log).toEqual([]);
      loop.turn();
      loop.clock.run(GRACE_MS / 3);
    }
    expect([server.log, loop.relay.flowCount, loop.clock.pending]).toEqual([['reset'], 0, 0]);
  });

  test('does not run while the channel has no epoch, nor after resuming', () => {
    const loop = new Loop();
    const flow = loop.open();
    loop.epoch.close();
    loop.clock.run(20 * GRACE_MS);
    loop.turn();
    loop.run(10);
    loop.clock.run(2 * GRACE_MS);
    expectWorking(loop, flow);
  });

  test('is cut short by stopping, which leaves no alarm', () => {
    const loop = new Loop();
    const { server } = loop.open();
    loop.turn();
    loop.relay.stop();
    expect([server.log, loop.relay.flowCount, loop.clock.pending]).toEqual([['reset'], 0, 0]);
  });
});

describe('pulling', () => {
  test('data from the exit wakes the relay once; a rewind that it caused itself does not', () => {
    const loop = new Loop();
    const { server } = loop.open();
    loop.wakes = 0;
    loop.epoch.damaged(STRANGER);
    expect([loop.epoch.urgent(), loop.wakes]).toEqual([true, 0]);
    loop.step();
    for (const byte of [1, 2]) server.events.data(Uint8Array.of(byte));
    expect([loop.epoch.urgent(), loop.wakes]).toEqual([true, 1]);
  });

  test('bare acknowledgements are not urgent, are merged, and do get out', () => {
    const loop = new Loop();
    const { app } = loop.open();
    loop.records = [];
    for (let i = 0; i < 3; i++) {
      app.handle.write(Uint8Array.of(i));
      loop.step();
    }
    for (let i = 0; i < 20; i++) {
      loop.step();
      expect(loop.epoch.urgent()).toBe(false);
    }
    expect(loop.records.map(({ data }) => data)).toEqual([false]);
  });

  test('an idle tunnel falls silent', () => {
    const loop = new Loop();
    loop.open();
    loop.pace = 1000;
    loop.run(100);
    loop.records = [];
    loop.run(1000);
    expect(loop.records).toEqual([]);
  });

  test('a small reply goes whole, and downloads share the rest of the budget', () => {
    const loop = new Loop({ clients: 3 });
    const [first, second, small] = loop.clients.map((client) => loop.open(client).server);
    for (const server of [first, second]) server.events.data(new Uint8Array(MIB));
    small.events.data(new Uint8Array(70));
    const lengths = loop.epoch.pull(10_100).map(({ packet }) => packet.length);
    expect(lengths).toEqual([100, 5000, 5000]);
  });

  test('a budget too small for all goes to each in turn', () => {
    const loop = new Loop({ clients: 3 });
    for (const { server } of loop.clients.map((client) => loop.open(client)))
      server.events.data(new Uint8Array(MIB));
    const served = [1, 2, 3].flatMap(() => loop.epoch.pull(300).map(({ pseudonym }) => pseudonym));
    expect([served.sort(), loop.epoch.pull(10)]).toEqual([[1, 2, 3], []]);
  });
});
