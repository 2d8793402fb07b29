/** The simulator's models of LANs, each against its own arithmetic. No node runs here. */
import { describe, expect, test } from '@jest/globals';
import { SharedCores } from '../../harness/sim/cores.js';
import { SwitchedLan, WifiLan } from '../../harness/sim/lans.js';
import { Network } from '../../harness/sim/network.js';

function setUp(make, clients = 2) {
  const network = new Network({ clients, guards: 1, lan: { delay: 0 } });
  for (const client of network.clients) client.life = { dead: false };
  const lan = make(network);
  const arrivals = [];
  const note = (what) => arrivals.push({ what, at: network.clock.now() });
  return { network, lan, arrivals, note, clients: network.clients };
}

describe('a switch', () => {
  test("gives the relay's port its rate each way, and counts headers and acknowledgements", () => {
    const { network, lan, arrivals, note, clients } = setUp((network) => new SwitchedLan(network, 100));
    // With its framing, this fills ten segments.
    const length = 14_460;
    for (const client of clients)
      for (const way of ['down', 'up']) lan.carry(client, way, length, () => note(way));
    network.run(10);
    for (const way of ['down', 'up']) {
      const times = arrivals.filter(({ what }) => what === way).map(({ at }) => at);
      expect(times).toEqual([expect.closeTo(15_140 / 12_500), expect.closeTo(30_280 / 12_500)]);
    }
    expect(lan.of(clients[0])).toMatchObject({ down: 15_140 + 5 * 66, up: 15_140 + 5 * 66 });
  });

  test('sends a broadcast once, in fragments, to every client', () => {
    const { network, lan, arrivals, note, clients } = setUp((network) => new SwitchedLan(network, 100));
    lan.broadcast(4 * 1480 - 8, note);
    network.run(10);
    expect(arrivals.map(({ at }) => at)).toEqual(Array(2).fill(expect.closeTo((4 * 1514) / 12_500)));
    expect([lan.bytes, ...clients.map((client) => lan.of(client).down)]).toEqual(Array(3).fill(4 * 1514));
  });

  test("holds up a limited member alone, drops the broadcasts that overflow its queue, and keeps its link's bytes", () => {
    const { network, lan, arrivals, note, clients } = setUp((network) => new SwitchedLan(network, 1e6));
    const [strong, weak] = clients;
    lan.limit(weak, 1, { queueBytes: 10 * 1514 });
    for (let i = 0; i < 30; i++) lan.broadcast(1472, ({ name }) => note(name));
    lan.carry(weak, 'down', 1428, () => note('link'));
    network.run(1000);
    const countOf = ({ name }) => arrivals.filter(({ what }) => what === name).length;
    expect([countOf(strong), countOf(weak), lan.of(weak).dropped]).toEqual([30, 10, 20]);
    expect(arrivals.at(-1)).toEqual({ what: 'link', at: expect.closeTo((11 * 1514) / 125) });
  });
});

describe('Wi-Fi', () => {
  const wifi = (changes, clients) => setUp((network) => new WifiLan(network, changes), clients);

  test('charges a turn for each message and each acknowledgement', () => {
    const { network, lan, note, clients } = wifi({}, 20);
    for (const client of clients) lan.carry(client, 'up', 914, note);
    network.run(200);
    expect(lan.airMs).toBeCloseTo(20 * (0.12 + 1000 / 25_000 + 0.12 + 66 / 25_000));
  });

  test('carries at most 64 KB in a turn', () => {
    const { network, lan, arrivals, note, clients } = wifi({ lateMs: [0, 0], outliers: 0 });
    lan.carry(clients[0], 'down', 100 * 1448 - 20, note);
    network.run(100);
    expect(arrivals[0].at).toBeCloseTo(3 * 0.12 + 151_400 / 25_000);
  });

  test('makes frames 1 to 5 ms late, and one in 500 by 40 ms', () => {
    const { network, lan, clients } = wifi({ turnMs: 0, mbps: 1e9 });
    const late = [];
    for (let i = 0; i < 10_000; i++) {
      const start = network.run(100).clock.now();
      lan.carry(clients[0], 'up', 1, () => late.push(network.clock.now() - start));
    }
    const usual = late.filter((ms) => ms < 39.9);
    expect([Math.min(...usual), Math.max(...usual)]).toEqual([expect.closeTo(1, 1), expect.closeTo(5, 1)]);
    expect(Math.abs(late.length - usual.length - 20)).toBeLessThan(12);
  });

  test('keeps a link in order', () => {
    const { network, lan, arrivals, note, clients } = wifi();
    for (let i = 0; i < 2000; i++) {
      lan.carry(clients[0], 'down', 10, () => note(i));
      network.run(0.3);
    }
    network.run(100);
    expect(arrivals.map(({ what }) => what)).toEqual([...Array(2000).keys()]);
  });

  test.each([1, 4])(
    'broadcasts at 6 Mbit/s, and each client loses 5%% of the fragments (%i a datagram)',
    (count) => {
      const { network, lan, arrivals, note } = wifi({}, 10);
      for (let i = 0; i < 1000; i++) lan.broadcast(count * 1480 - 8, note);
      network.run(10_000);
      expect(lan.airMs).toBeCloseTo(1000 * count * (0.12 + 1514 / 750));
      expect(arrivals.length / 10_000).toBeCloseTo(0.95 ** count, 1.7);
    },
  );

  test('holds broadcasts for the next beacon while stations doze, and nothing else', () => {
    const { network, lan, arrivals, note, clients } = wifi({ beaconMs: 100, loss: 0, lateMs: [0, 0] }, 1);
    network.run(130);
    lan.broadcast(108, () => note('broadcast'));
    lan.carry(clients[0], 'down', 1, () => note('link'));
    network.run(100);
    expect(arrivals).toEqual([
      { what: 'link', at: expect.closeTo(130.12) },
      { what: 'broadcast', at: expect.closeTo(200.32) },
    ]);
  });
});

test('20 clients on two cores take ten times as long over a round as one', () => {
  const { network, lan: cores, arrivals, note, clients } = setUp(({ clock }) => new SharedCores(clock), 20);
  for (const client of clients) cores.receive(client, 0, () => cores.send(client, 0, note));
  network.run(10);
  expect(arrivals.map(({ at }) => at)).toEqual(clients.map((_, i) => 0.5 * (1 + (i >> 1))));
});
