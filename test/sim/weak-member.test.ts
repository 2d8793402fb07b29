/** One idle member has a weak link, while another downloads and a third echoes. Times are virtual. */
import { networkNamed, play } from '../../harness/sim/workloads.js';

const group = (options) => networkNamed('paper', { clients: 5, guards: 1, ...options });
const brief = { warmMs: 1500, forMs: 2000 };

test('on 10 Mbit/s, the download fills its link and adds under 60 ms to the echo', () => {
  const network = group({ weakMbps: 10 });
  const idle = play(network, 'echo', { warmMs: 300, forMs: 1000 });
  const busy = play(network, 'echo-beside-download', brief);
  expect(busy.medianMs - idle.medianMs).toBeLessThan(60);
  expect(busy.mbps).toBeGreaterThan(6);
  expect(busy.dropped).toEqual([]);
});

test.each(['auto', 'tcp'])(
  'under %s, it keeps its place when its link falls to 1 Mbit/s in a download',
  (downstream) => {
    const network = group({ client: { downstream } });
    network.clock.after(700, () => network.lan.limit(network.clients.at(-1), 1));
    const { dropped, medianMs, mbps } = play(network, 'echo-beside-download', {
      warmMs: 25_000,
      forMs: 3000,
    });
    expect(dropped).toEqual([]);
    expect(mbps).toBeGreaterThan(0.3);
    expect(medianMs).toBeLessThan(600);
  },
);

test('members keep their places when most links are weak', () => {
  const network = group({ clients: 3, weakMbps: 1 });
  network.lan.limit(network.clients[1], 1);
  expect(play(network, 'echo-beside-download', { warmMs: 10_000, forMs: 20_000 }).dropped).toEqual([]);
});
