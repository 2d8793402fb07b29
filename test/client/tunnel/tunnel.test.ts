import fc from 'fast-check';
import { Destination } from '../../../src/protocol/flows/dialer.js';
import { encodeFrame } from '../../../src/protocol/flows/frames.js';
import { downstreamCodec } from '../../../src/protocol/flows/packets.js';
import { decode, encode } from '../../../src/protocol/wire/codec.js';
import { KIB, Loop, MIB, same } from '../../support/tunnel-loop.js';

const tags = (client) => new Set(client.packets.map(({ tag }) => tag)).size;
const sentIn = (loop) => loop.client.packets.filter(({ epoch }) => epoch === loop.epochNumber);

/** Changes the next record only. */
function alterNext(loop, change) {
  loop.deliver = (packet) => {
    loop.deliver = (later) => later;
    const altered = change(decode(downstreamCodec, packet));
    return altered && encode(downstreamCodec, altered);
  };
}

/** One flow, opened and then closed by the application, with everything acknowledged. */
function useOnce(loop) {
  loop.open().app.handle.reset();
  loop.run(30);
}

describe('requests', () => {
  test('fail soon, but not inside the call, while the tunnel is closed or the name is too long', () => {
    const { client, clock } = new Loop();
    const long = client.connect(new Destination('x'.repeat(256), 1));
    client.tunnel.close();
    const [stream, association, abandoned, pings] = [
      client.connect(),
      client.associate(),
      client.connect(),
      [],
    ];
    abandoned.handle.reset();
    client.tunnel.ping((ok) => pings.push(ok));
    const logs = [long.log, stream.log, association.log, abandoned.log, pings];
    expect(logs.flat()).toEqual([]);
    clock.run(0);
    expect(logs).toEqual([['host-unreachable'], ['not-ready'], ['not-ready'], [], [false]]);
  });

  test('a ping is answered, counts as activity and not as a flow, and gives up when rounds stop', () => {
    const loop = new Loop();
    const { tunnel, outbox } = loop.client;
    const answers = [];
    tunnel.ping((ok) => answers.push(ok));
    loop.clock.run(0);
    outbox.moveTo(loop.cutoff);
    expect([tunnel.flowCount, tunnel.activity, outbox.activity]).toEqual([0, 1, 1]);
    loop.run(10);
    tunnel.ping((ok) => answers.push(ok));
    loop.clock.run(11_000);
    expect(answers).toEqual([true, false]);
  });

  test('closing resets every flow and sends no frame, not even what was queued', () => {
    const loop = new Loop();
    const { app, server } = loop.open();
    const waiting = loop.client.connect();
    loop.clock.run(0);
    const before = loop.client.slots.length;
    loop.client.tunnel.close();
    loop.run(30);
    expect([app.story, waiting.story, server.log]).toEqual([['opened', 'reset'], ['not-ready'], []]);
    expect(loop.client.slots.length).toBe(before);
  });
});

describe('at the turn of an epoch', () => {
  test('a client with no flows says nothing, whatever it is sent, and next uses a fresh token', () => {
    const loop = new Loop();
    useOnce(loop);
    loop.turn();
    loop.epoch.damaged(loop.pseudonymOf(loop.client));
    loop.client.tunnel.receive(encode(downstreamCodec, { type: 'rewind' }), loop.cutoff);
    loop.client.tunnel.receive(Uint8Array.of(99), loop.cutoff);
    loop.run(30);
    expect(sentIn(loop)).toEqual([]);
    loop.open();
    expect(tags(loop.client)).toBe(2);
  });

  test('a request that beats the news to the application thread is carried, and resumes the old tunnel', () => {
    const loop = new Loop();
    useOnce(loop);
    loop.turn();
    expect(loop.open().app.log).toEqual(['opened']);
    expect(tags(loop.client)).toBe(1);
  });

  test('a request that comes just before is carried once', () => {
    const loop = new Loop();
    useOnce(loop);
    const app = loop.client.connect();
    loop.turn();
    loop.run(30);
    expect([app.log, loop.servers.length]).toEqual([['opened'], 2]);
  });

  test('the last records of the old epoch may still make resuming needless', () => {
    const loop = new Loop();
    const { server } = loop.open();
    loop.client.lag = Infinity;
    server.events.reset();
    loop.run(3);
    loop.turn();
    loop.client.inbox.pop();
    loop.client.catchUp();
    loop.run(30);
    expect(sentIn(loop)).toEqual([]);
  });

  test('flows resume while the application thread is stalled', () => {
    const loop = new Loop();
    const { app, server } = loop.open();
    app.handle.write(Buffer.from('again'));
    loop.clock.run(0);
    loop.client.lag = Infinity;
    loop.step();
    loop.turn({ lose: true });
    loop.run(10);
    expect([String(server.bytes), loop.epoch.busy(), tags(loop.client)]).toEqual(['again', 1, 1]);
  });

  test('after a common restart flows are reset, and a request is not carried out twice', () => {
    const loop = new Loop();
    const app = loop.client.connect();
    loop.deliver = () => undefined;
    loop.until(() => loop.servers.length === 1);
    loop.turn({ resume: false });
    loop.deliver = (packet) => packet;
    loop.run(30);
    expect([app.log, loop.servers.map(({ log }) => log)]).toEqual([['not-ready'], [['reset']]]);
    expect(loop.open().app.log).toEqual(['opened']);
  });
});

describe('bad records', () => {
  test.each([
    ['a missing packet', () => undefined],
    ['an acknowledgement of bytes never written', (packet) => ({ ...packet, offset: MIB })],
    ['an acknowledgement of credit never given', (packet) => ({ ...packet, credits: 1 })],
    ['a request', (packet) => ({ ...packet, bytes: encodeFrame({ type: 'ping', flow: 9 }) })],
    [
      'a second answer',
      (packet) => ({ ...packet, bytes: encodeFrame({ type: 'opened', flow: 1, window: 1 }) }),
    ],
  ])('%s resets the flows at both ends, and the next flow works', (_, change) => {
    const loop = new Loop();
    const { app, server } = loop.open();
    alterNext(loop, change);
    server.say(new Uint8Array(MIB), { end: true });
    loop.run(30);
    expect([app.story, app.received, server.log]).toEqual([['opened', 'reset'], 0, ['reset']]);
    expect(loop.open().app.log).toEqual(['opened']);
  });

  test('the loss of the very last packet is noticed too', () => {
    const loop = new Loop();
    const { app, server } = loop.open();
    alterNext(loop, () => undefined);
    server.say(Buffer.from('bye'), { end: true });
    loop.until(() => server.log.length > 0, 1100);
    expect(app.story).toEqual(['opened', 'reset']);
  });

  test('a restart whose slot is damaged still reaches the relay', () => {
    const loop = new Loop();
    const { server } = loop.open();
    loop.fate = () => ((loop.fate = () => 'intact'), 'damaged');
    loop.client.tunnel.receive(Uint8Array.of(99), loop.cutoff);
    loop.until(() => server.log.includes('reset'), 30);
  });

  test('frames for an unknown flow get no answer', () => {
    const loop = new Loop();
    const { app, server } = loop.open();
    const before = loop.client.slots.length;
    const bytes = encodeFrame({ type: 'data', flow: 77, bytes: new Uint8Array(500 * KIB) });
    alterNext(loop, (packet) => ({ ...packet, bytes }));
    server.say(Uint8Array.of(1));
    loop.run(30);
    expect([app.story, loop.client.slots.length]).toEqual([['opened'], before]);
  });

  test('no junk makes receiving throw', () => {
    const loop = new Loop();
    const frame = fc.tuple(fc.nat(11), fc.nat(2), fc.uint8Array({ maxLength: 8 }));
    fc.assert(
      fc.property(fc.uint8Array(), frame, (junk, [type, flow, body]) => {
        const { server } = loop.open();
        const bytes = Uint8Array.of(0, 0, 5 + body.length, type, 0, 0, 0, flow, ...body);
        alterNext(loop, (packet) => ({ ...packet, bytes }));
        server.say(Uint8Array.of(1));
        loop.run(3);
        loop.client.tunnel.receive(junk, loop.cutoff);
        loop.run(10);
      }),
      { seed: 1, numRuns: 300 },
    );
  });
});

describe('damaged slots', () => {
  test.each([
    ['the only slot of a burst', ['damaged']],
    ['a slot and the ones that send it again', ['damaged', 'damaged', 'damaged']],
  ])('recovery from damage to %s', (_, fates) => {
    const loop = new Loop();
    const { app, server } = loop.open();
    loop.fate = () => fates.shift() ?? 'intact';
    app.handle.write(Buffer.from('once'));
    loop.run(50);
    expect(String(server.bytes)).toBe('once');
  });

  test.each(['damaged', 'vanished'])(
    'an upload survives a %s slot, and a like first slot of an epoch',
    (fate) => {
      const loop = new Loop();
      const { app, server } = loop.open();
      const bytes = loop.random(MIB);
      app.handle.write(bytes);
      for (const disturb of [() => {}, () => loop.turn()]) {
        loop.run(20);
        disturb();
        loop.fate = () => ((loop.fate = () => 'intact'), fate);
      }
      loop.until(() => server.received === MIB, 200);
      expect(same(server.bytes, bytes)).toBe(true);
    },
  );

  test.each([
    ['a damaged slot', () => {}, 'damaged'],
    ['the last round of an epoch', (loop) => loop.turn({ lose: true }), 'vanished'],
  ])('credit that was lost with %s is given again', (_, after, fate) => {
    const loop = new Loop();
    const { app, server } = loop.open();
    loop.fate = () => fate;
    server.say(new Uint8Array(MIB));
    loop.run(30);
    loop.fate = () => 'intact';
    after(loop);
    loop.until(() => app.received === MIB, 100);
  });
});
