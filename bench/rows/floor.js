/** What is there without PriFi: the bare round, and the least that a real one can cost. */
import { startBareRelay } from '../bare/round.js';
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
