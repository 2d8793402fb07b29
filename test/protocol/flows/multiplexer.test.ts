import { Destination, RESET_PATIENCE_MS } from '../../../src/protocol/flows/dialer.js';
import { MAX_FLOWS } from '../../../src/protocol/flows/limits.js';
import { KIB, Loop, MIB, same, SOMEWHERE } from '../../support/tunnel-loop.js';

const text = (string) => Buffer.from(string);

describe('a stream', () => {
  test('carries the whole answer after the application has ended its side', () => {
    const loop = new Loop();
    const { app, server } = loop.open();
    expect([server.to.host, server.to.port]).toEqual(['example.test', 80]);
    app.handle.write(text('question'));
    app.handle.end();
    loop.until(() => server.log.includes('ended'));
    const answer = loop.random(3 * MIB);
    server.say(answer, { end: true });
    loop.until(() => app.log.includes('ended'));
    expect([String(server.bytes), same(app.bytes, answer)]).toEqual(['question', true]);
    expect([loop.client.tunnel.flowCount, loop.relay.flowCount, loop.epoch.busy()]).toEqual([0, 0, 0]);
  });

  test('is delivered whole once both sides have ended, even if the application then lets go of it', () => {
    const loop = new Loop();
    const { app, server } = loop.open();
    server.say(text('banner'), { end: true });
    loop.until(() => app.log.includes('ended'));
    app.handle.write(new Uint8Array(MIB));
    app.handle.end();
    app.handle.reset();
    loop.until(() => server.log.length > 0);
    expect([server.log, server.received]).toEqual([['ended'], MIB]);
  });

  test('fails with the reason that the exit gave', () => {
    const loop = new Loop();
    loop.answer = (server) => server.events.failed('connection-refused');
    expect(loop.open().app.log).toEqual(['connection-refused']);
    expect([loop.client.tunnel.flowCount, loop.relay.flowCount]).toEqual([0, 0]);
  });

  test('that is reset with bytes unsent is never seen to end', () => {
    const loop = new Loop();
    const { app, server } = loop.open();
    app.handle.write(new Uint8Array(MIB));
    app.handle.end();
    app.handle.reset();
    loop.run(100);
    expect([server.log, app.story]).toEqual([['reset'], ['opened']]);
  });

  test('delivers a short answer that came just before a reset', () => {
    const loop = new Loop();
    const { app, server } = loop.open();
    server.events.data(text('too large'));
    server.events.reset();
    loop.run(10);
    expect([String(app.bytes), app.story]).toEqual(['too large', ['opened', 'reset']]);
  });

  test.each([
    ['server', 'app'],
    ['app', 'server'],
  ])('that the %s resets first brings the %s every byte, also beyond the credit', (actor, witness) => {
    const loop = new Loop();
    const ends = loop.open();
    const answer = loop.random(600 * KIB);
    if (actor === 'app') ends.app.handle.write(answer);
    else ends.server.events.data(answer);
    (actor === 'app' ? ends.app.handle : ends.server.events).reset();
    loop.until(() => ends[witness].log.includes('reset'));
    expect(same(ends[witness].bytes, answer)).toBe(true);
    expect([loop.client.tunnel.flowCount, loop.relay.flowCount]).toEqual([0, 0]);
  });

  test('that is reset waits only so long for credit, and its user hears nothing meanwhile', () => {
    const loop = new Loop();
    const { app, server } = loop.open();
    server.accepting = false;
    app.handle.write(new Uint8Array(MIB));
    app.handle.reset();
    server.say(text('too late'), { end: true });
    loop.run(100);
    expect(server.log).toEqual([]);
    loop.clock.run(RESET_PATIENCE_MS);
    loop.run(10);
    expect([server.log, app.log, app.received]).toEqual([['reset'], ['opened'], 0]);
  });

  test('that is given up before its request has left costs no packet', () => {
    const loop = new Loop();
    loop.client.connect().handle.reset();
    loop.run(10);
    expect(loop.client.slots).toEqual([]);
  });

  test('asks a fast writer to wait, then to go on, and resets one that never listens', () => {
    const loop = new Loop();
    const { app, server } = loop.open();
    expect([app.handle.write(new Uint8Array(KIB)), app.handle.write(new Uint8Array(MIB))]).toEqual([
      true,
      false,
    ]);
    loop.until(() => app.log.includes('drain'));
    for (let i = 0; i < 20; i++) app.handle.write(new Uint8Array(MIB));
    expect(app.story).toEqual(['opened']);
    loop.run(50);
    expect([app.story, server.log]).toEqual([['opened', 'reset'], ['reset']]);
  });

  test('with a stalled reader holds back only itself, at both ends', () => {
    const loop = new Loop();
    const [stalled, other] = [loop.open(), loop.open()];
    const bytes = loop.random(5 * MIB);
    stalled.app.reading = false;
    for (const { server } of [stalled, other]) server.say(bytes);
    loop.until(() => other.app.received === bytes.length);
    expect(stalled.app.received).toBe(256 * KIB);
    expect(stalled.server.held).toBeGreaterThanOrEqual(512 * KIB);
    stalled.app.resume();
    loop.until(() => stalled.app.received === bytes.length);
    expect(same(stalled.app.bytes, bytes)).toBe(true);
  });

  test('with a full socket at the exit holds back only itself', () => {
    const loop = new Loop();
    const [stalled, other] = [loop.open(), loop.open()];
    stalled.server.accepting = false;
    for (const { app } of [stalled, other]) app.handle.write(new Uint8Array(2 * MIB));
    loop.until(() => other.server.received === 2 * MIB);
    expect(stalled.server.received).toBeLessThanOrEqual(256 * KIB);
    stalled.server.accepting = true;
    stalled.server.events.drain();
    loop.until(() => stalled.server.received === 2 * MIB);
  });
});

describe('sharing a tunnel', () => {
  test('an echo of 32 bytes takes one smallest slot', () => {
    const loop = new Loop();
    loop.slotBytes = () => 72;
    const { app, server } = loop.open();
    const before = loop.client.slots.length;
    app.handle.write(new Uint8Array(32));
    loop.until(() => server.received === 32);
    expect(loop.client.slots.length - before).toBe(1);
  });

  test.each([200, 4 * KIB, 64 * KIB])('a keystroke passes 20 uploads in slots of %i bytes', (size) => {
    const loop = new Loop();
    loop.slotBytes = () => size;
    const typing = loop.open();
    const uploads = Array.from({ length: 20 }, () => loop.open());
    for (const { app } of uploads) app.handle.write(new Uint8Array(4 * MIB));
    loop.run(600);
    typing.app.handle.write(text('x'));
    loop.until(() => typing.server.received === 1, 10);
  });

  test('downloads share equally, whatever the size of the packets', () => {
    const loop = new Loop();
    loop.budget = 20 * KIB;
    const flows = Array.from({ length: 4 }, () => loop.open());
    for (const { server } of flows) server.say(new Uint8Array(4 * MIB));
    loop.run(200);
    const shares = flows.map(({ app }) => app.received);
    expect(Math.min(...shares) / Math.max(...shares)).toBeGreaterThan(0.9);
  });

  test('an upload fills nearly all of the largest slots', () => {
    const loop = new Loop();
    loop.slotBytes = () => 64 * KIB;
    const { app, server } = loop.open();
    app.handle.write(new Uint8Array(200 * 64 * KIB));
    loop.until(() => server.received === 200 * 64 * KIB, 220);
  });

  test('a tunnel holds its full count of flows, and fails the next at once', () => {
    const loop = new Loop();
    loop.answer = (server) => (server.events.opened(), server.say(text('hello')));
    const apps = Array.from({ length: MAX_FLOWS + 1 }, () => loop.client.connect());
    expect(loop.client.tunnel.flowCount).toBe(MAX_FLOWS);
    loop.until(() => apps.at(-2).received === 5);
    expect([apps.at(-1).log, loop.relay.flowCount]).toEqual([['not-ready'], MAX_FLOWS]);
  });
});

describe('an association', () => {
  const associate = (loop) => loop.open(loop.client, loop.client.associate());

  test('keeps the borders and addresses of datagrams from 0 to 65,507 bytes, and drops longer ones', () => {
    const loop = new Loop();
    const { app, server } = associate(loop);
    const datagrams = [0, 65_508, 160, 65_507].map((size) => loop.random(size));
    for (const bytes of datagrams) {
      app.handle.send(SOMEWHERE, bytes);
      server.events.datagram(new Destination('192.0.2.1', 53), bytes);
    }
    loop.run(30);
    for (const got of [server.datagrams, app.datagrams]) {
      expect(got.map(({ bytes }) => datagrams.findIndex((sent) => same(sent, bytes)))).toEqual([0, 2, 3]);
    }
    expect([server.datagrams[0].to.host, app.datagrams[0].from.host]).toEqual(['example.test', '192.0.2.1']);
    app.handle.close();
    loop.run(10);
    expect([server.log, loop.relay.flowCount]).toEqual([['closed'], 0]);
  });

  test('under overload drops what is stale, and leaves a stream its share', () => {
    const loop = new Loop();
    loop.slotBytes = () => 500;
    const upload = loop.open();
    const { app, server } = associate(loop);
    upload.app.handle.write(new Uint8Array(MIB));
    for (let i = 0; i < 2000; i++) {
      const bytes = Buffer.alloc(800);
      bytes.writeDoubleBE(loop.clock.now());
      app.handle.send(SOMEWHERE, bytes);
      loop.step();
    }
    const ages = server.datagrams.map(({ bytes, time }) => time - Buffer.from(bytes).readDoubleBE());
    expect(ages.length).toBeGreaterThan(800);
    expect(Math.max(...ages)).toBeLessThan(180);
    expect(upload.server.received).toBeGreaterThan(150 * KIB);
  });
});
