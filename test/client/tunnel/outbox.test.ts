import { MAX_ORDERS, OutboxMemory, RING_BYTES } from '../../../src/client/shared/outbox-memory.js';
import { downstreamCodec } from '../../../src/protocol/flows/packets.js';
import { encode } from '../../../src/protocol/wire/codec.js';
import { MAX_LAG_MS } from '../../../src/protocol/wire/limits.js';
import { KIB, Loop, MIB, same } from '../../support/tunnel-loop.js';

const REWIND = encode(downstreamCodec, { type: 'rewind' });
const NOT_OURS = encode(downstreamCodec, { type: 'refusal', tag: 0 });
const roundsAfter = (client, start) => client.slots.map(({ round }) => round - start).filter((n) => n > 0);

describe('a reaction to the record of round r first shows in the round for which it is due (R10)', () => {
  const send = (packet) => (loop) =>
    loop.client.post(packet, { round: loop.round + 1, cutoff: loop.cutoff, pace: loop.pace });
  const causes = {
    credit: (_, server) => server.events.data(new Uint8Array(100 * KIB)),
    'a rewind': send(REWIND),
    'a restart': send(Uint8Array.of(99)),
  };

  test.each(Object.keys(causes).flatMap((cause) => [0, 3].map((lag) => [cause, lag])))(
    '%s, with the application thread %i rounds behind',
    (cause, lag) => {
      const loop = new Loop();
      const { server } = loop.open();
      loop.run(20);
      loop.client.lag = lag;
      const r = loop.round + 1;
      causes[cause](loop, server);
      loop.run(30);
      expect(roundsAfter(loop.client, r)).toEqual([4]);
    },
  );

  test.each(Object.keys(causes))('application bytes do not wait for %s', (cause) => {
    const loop = new Loop();
    const { server } = loop.open();
    causes[cause](loop, server);
    loop.step();
    const r = loop.round;
    loop.client.connect();
    loop.clock.run(0);
    loop.step();
    expect(roundsAfter(loop.client, r)).toEqual([1]);
    loop.run(loop.flight);
    expect(loop.servers.length).toBe(2);
  });

  test('slots hold the same bytes whether records come paced or in bursts', () => {
    const play = (burst) => {
      const loop = new Loop();
      for (const { server } of [loop.open(), loop.open(), loop.open()]) server.say(new Uint8Array(6 * MIB));
      let slots = 0;
      loop.fate = () => (++slots % 7 === 0 ? 'damaged' : 'intact');
      for (let i = 0; i < 200; i++) {
        loop.client.lag = burst && i % 4 > 0 ? Infinity : 0;
        loop.step();
      }
      return loop.client.slots;
    };
    const paced = play(false);
    expect(paced.length).toBeGreaterThan(50);
    expect(play(true)).toEqual(paced);
  });
});

describe('the outbox', () => {
  const queued = () => {
    const loop = new Loop();
    loop.client.connect();
    loop.clock.run(0);
    loop.client.outbox.moveTo(loop.cutoff);
    return { loop, ...loop.client };
  };

  test("takes nothing and writes nothing for another's slot, and nothing beyond its own packet", () => {
    const { outbox } = queued();
    const backlog = outbox.backlog;
    const slot = new Uint8Array(200).fill(9);
    expect([outbox.fill(slot, false), new Set(slot).size]).toEqual([0, 1]);
    expect(outbox.fill(slot, true)).toBe(backlog);
    expect([...new Set(slot.subarray(backlog)), outbox.backlog]).toEqual([9, 0]);
  });

  test('counts bytes that are still in the flows, and sequences few of them', () => {
    const loop = new Loop();
    const { app } = loop.open();
    app.handle.write(new Uint8Array(100 * KIB));
    loop.clock.run(0);
    loop.client.outbox.moveTo(loop.cutoff);
    expect(loop.client.outbox.backlog).toBeGreaterThan(100 * KIB);
    expect(new OutboxMemory(loop.client.memory).lastSnapshot().head).toBeLessThan(10 * KIB);
  });

  test('never sends the bytes or token of another generation', () => {
    const loop = new Loop();
    const { client } = loop;
    loop.open().app.handle.write(Buffer.from('old'));
    loop.clock.run(0);
    const [{ tag }] = client.packets;
    client.slots = [];
    client.generation = 2;
    loop.turn();
    loop.run(10);
    expect(client.slots).toEqual([]);
    client.tunnel.open(2);
    loop.open();
    expect(client.packets.map((packet) => [packet.tag === tag, packet.offset])).toEqual([[false, 0]]);
  });

  test('holds a generation that the application thread opened early until its epoch', () => {
    const loop = new Loop();
    loop.client.tunnel.open(2);
    const app = loop.client.connect();
    loop.run(10);
    expect(loop.client.slots).toEqual([]);
    loop.client.generation = 2;
    loop.turn();
    loop.until(() => app.log.includes('opened'), 10);
  });

  test('R19: a round that is filled late holds what was written by its cut-off, and nothing later', () => {
    const { loop, outbox } = queued();
    const [early, first] = [outbox.backlog, loop.cutoff];
    loop.clock.run(5);
    loop.client.connect();
    loop.clock.run(5);
    const second = loop.cutoff;
    loop.clock.run(5);
    loop.client.connect();
    loop.clock.run(50);
    const backlogs = [first + 4, second, loop.cutoff].map(
      (cutoff) => (outbox.moveTo(cutoff), outbox.backlog),
    );
    expect(backlogs[0]).toBe(early);
    expect(backlogs[1] - backlogs[0]).toBeGreaterThan(0);
    expect(backlogs[2] - backlogs[1]).toBe(backlogs[1] - backlogs[0]);
  });

  test('R19: however often the application writes, a round that is not late still finds its snapshot', () => {
    const loop = new Loop();
    const { outbox, tunnel } = loop.client;
    const { app } = loop.open();
    loop.run(20);
    app.handle.write(Uint8Array.of(1));
    loop.clock.run(0);
    const [cutoff, { activity }] = [loop.cutoff, tunnel];
    while (loop.clock.now() < cutoff + MAX_LAG_MS) {
      loop.clock.run(0.1);
      app.handle.write(Uint8Array.of(1));
    }
    outbox.moveTo(cutoff);
    expect(outbox.activity).toBe(activity);
  });

  test('overwrites no unacknowledged byte when its ring is full', () => {
    const loop = new Loop();
    loop.slotBytes = () => 64 * KIB;
    const flows = Array.from({ length: 60 }, () => loop.open());
    const bytes = loop.random(100 * KIB);
    for (const { app } of flows) app.handle.write(bytes);
    loop.fate = () => 'vanished';
    // Records tell the application thread what has been taken, though these acknowledge nothing.
    for (let i = 0; i < 150; i++) {
      loop.client.post(new Uint8Array(NOT_OURS), loop);
      loop.step();
    }
    expect(loop.client.packets.at(-1).offset).toBeGreaterThan(RING_BYTES - 128 * KIB);
    loop.fate = () => 'intact';
    loop.turn();
    loop.until(() => flows.every(({ server }) => server.received === bytes.length), 300);
    expect(flows.every(({ server }) => same(server.bytes, bytes))).toBe(true);
  });

  test('loses no credit when orders come faster than rounds', () => {
    const loop = new Loop();
    const { app, server } = loop.open();
    app.reading = false;
    server.say(new Uint8Array(MIB));
    loop.run(20);
    for (let i = 0; i < MAX_ORDERS + 10; i++) loop.client.tunnel.receive(REWIND, loop.cutoff);
    app.resume();
    loop.until(() => app.received === MIB, 100);
  });
});
