/** What is there without PriFi: the bare round, and the harness's own delay and ceiling. */
import { setTimeout as sleep } from 'node:timers/promises';
import { startBareRelay } from '../bare/round.js';
import { DelayLayer } from '../delay/layer.js';
import { flatOut } from '../load/workloads.js';
import { LAN, WAN } from '../session.js';
import { sum } from '../statistics.js';

export const bareRound = (name, sizes, signed = false) => ({
  name,
  rows: sizes.map((clients) => ({
    title: `A ${signed ? 'least' : 'bare'} round, ${clients} clients, no delay`,
    unit: 'ms',
  })),
  async run(session) {
    await session.leave();
    const relay = await startBareRelay(signed);
    const results = [];
    try {
      for (const clients of sizes) {
        await relay.growTo(session.plan.size(clients));
        await relay.run((signed ? 20 : 2) * session.plan.warmUpMs);
        const rounds = () => session.repeat(() => relay.run(session.plan.runMs / 8));
        const { value: runs, cost } = await session.metered(rounds, { client: relay.members });
        for (const role of Object.values(cost.roles))
          role.cpuMsPerRound = role.cpuMs / sum(runs.map((run) => run.length));
        // The driver plays the relay here, but its memory is not a relay's.
        cost.roles = { client: cost.roles.client, relay: { ...cost.roles.driver, peakMb: undefined } };
        results.push({ runs, cost, point: { series: signed ? 'least' : 'bare', x: relay.members.length } });
      }
    } finally {
      await relay.stop();
    }
    return results;
  },
});

export const harness = {
  name: 'harness',
  rows: [
    { title: 'Harness: a round trip across 10 ms each way', unit: 'ms', baseline: 'as set' },
    {
      title: 'Harness: a download across a guard link',
      unit: 'Mbit/s',
      higherIsBetter: true,
      baseline: 'as set',
    },
    { title: 'Harness: a download across 10 ms each way', unit: 'Mbit/s', higherIsBetter: true },
  ],
  async run(session) {
    await session.leave();
    session.layer = new DelayLayer();
    const { warmUpMs, runMs } = session.plan;
    const download = async (shape) => [
      await flatOut(await session.bareFlow(shape), 'download', warmUpMs + 200, () => sleep(runMs / 2)),
    ];
    return [
      { runs: await session.bareTrips(), baseline: [2 * LAN.delayMs] },
      { runs: await download(WAN), baseline: [WAN.mbps] },
      { runs: await download(LAN) },
    ];
  },
};
