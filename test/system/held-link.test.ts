// One client's link is held for longer than the release allows, again and again, while bytes cross the tunnel.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, jest, test } from '@jest/globals';
import { DelayLayer } from '../../bench/delay/layer.js';
import { ShapedNetwork } from '../../bench/network.js';
import { HOLD_MS } from '../../bench/sender/held-link.js';
import { TEST_LIMIT_MS } from '../../harness/network.js';
import { MEGABYTE, serveFiles } from './support/transfers.js';

jest.setTimeout(TEST_LIMIT_MS);

test('bytes arrive whole and nobody loses their place, whether the held client is the sender or not', async () => {
  const layer = new DelayLayer();
  let network;
  try {
    network = await ShapedNetwork.open({ clients: 3, guards: 1, layer, lan: { delayMs: 5 } });
    await network.resize(3);
    const files = await serveFiles(network);
    const [sender, bystander] = network.members;
    const notices = async () => (await network.status()).totals.lateNotices;

    for (const { gate } of [sender, bystander]) {
      const earlier = await notices();
      // The relay moves its release beyond the delays that it has seen, so holds grow until one is reported.
      for (let holdMs = HOLD_MS; (await notices()) === earlier; holdMs *= 2) {
        expect(holdMs).toBeLessThan(1500);
        let moving = true;
        const transfers = files.bothWays(sender, MEGABYTE / 2).finally(() => (moving = false));
        const holds = async () => {
          // Holds that went on for the whole transfer would rightly cost the client its place.
          while (moving && (await notices()) === earlier)
            await gate.hold(holdMs).then(() => sleep(holdMs + 100));
        };
        await Promise.all([transfers, holds()]);
      }
    }

    expect(await network.status()).toMatchObject({ members: 3 });
    for (const client of network.members)
      expect(await client.status()).toMatchObject({ state: 'ready', anonymitySet: 3 });
  } finally {
    await network?.close();
    await layer.stop();
  }
});
