import { MAX_ORDERS, OutboxMemory, RING_BYTES, Word } from '../../../src/client/shared/outbox-memory.js';
import { downstreamCodec } from '../../../src/protocol/flows/packets.js';
import { encode } from '../../../src/protocol/wire/codec.js';
import { KIB, Loop, MIB, same } from '../../support/tunnel-loop.js';

const REWIND = encode(downstreamCodec, { type: 'rewind' });
const roundsAfter = (client, start) => client.slots.map(({ round }) => round - start).filter((n) => n > 0);

describe('a reaction to the record of round r first shows in round r + 4 (R10)', () => {
  const send = (packet) => (loop) => {
    const round = loop.round + 1;
    loop.client.inbox.push({ round, action: () => loop.client.tunnel.receive(packet, round) });
  };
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
    return { loop, ...loop.client };
  };

  test("takes nothing and writes nothing for another's slot, and nothing beyond its own packet", () => {
    const { outbox } = queued();
    const backlog = outbox.backlog(1);
    const slot = new Uint8Array(200).fill(9);
    expect([outbox.fill(slot, 1, false), new Set(slot).size]).toEqual([0, 1]);
    expect(outbox.fill(slot, 1, true)).toBe(backlog);
    expect([...new Set(slot.subarray(backlog)), outbox.backlog(2)]).toEqual([9, 0]);
  });

  test('counts bytes that are still in the flows, and sequences few of them', () => {
    const loop = new Loop();
    const { app } = loop.open();
    app.handle.write(new Uint8Array(100 * KIB));
    loop.clock.run(0);
    expect(loop.client.outbox.backlog(loop.round)).toBeGreaterThan(100 * KIB);
    expect(new OutboxMemory(loop.client.memory).load(Word.HEAD)).toBeLessThan(10 * KIB);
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

  test('sends nothing, and does not wait, while the application thread is stuck in replacing the tunnel', () => {
    const { outbox, memory } = queued();
    const words = new OutboxMemory(memory);
    words.store(Word.VERSION, words.load(Word.VERSION) + 1);
    expect([outbox.backlog(1), outbox.fill(new Uint8Array(72), 1, true)]).toEqual([0, 0]);
  });

  test('overwrites no unacknowledged byte when its ring is full', () => {
    const loop = new Loop();
    loop.slotBytes = () => 64 * KIB;
    const flows = Array.from({ length: 60 }, () => loop.open());
    const bytes = loop.random(100 * KIB);
    for (const { app } of flows) app.handle.write(bytes);
    loop.fate = () => 'vanished';
    loop.run(150);
    expect(loop.client.packets.at(-1).offset).toBeGreaterThan(RING_BYTES - 64 * KIB);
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
    for (let i = 0; i < MAX_ORDERS + 10; i++) loop.client.tunnel.receive(REWIND, loop.round);
    app.resume();
    loop.until(() => app.received === MIB, 100);
  });
});
