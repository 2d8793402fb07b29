/** What is there without PriFi: the bare round, and the least that a real one can cost. */
import { startBareRelay } from '../bare/round.js';
import { sum } from '../statistics.js';
import { idleEchoes } from './echo.js';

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
        const rounds = () => session.repeat(() => relay.run(session.plan.runMs / 4));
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
    session.remembered.set(name, results.at(-1));
    return results;
  },
});

export const leastRound = bareRound('least-round', [100], true);

/** In a whole run, both figures have been taken by the rows before it. */
export const roundCost = {
  name: 'round-cost',
  onlyPrifi: true,
  rows: [
    {
      title: "A client's CPU time for a round, among 100",
      unit: 'ms',
      baseline: 'the least round',
      must: { ratio: 1.5 },
      aim: { ratio: 1.1 },
    },
  ],
  async run(session) {
    const least = session.remembered.get(leastRound.name) ?? (await leastRound.run(session))[0];
    await session.at('crowd', 100);
    const { cost } = await idleEchoes(session);
    const ofClient = ({ roles }) => [roles.client.cpuMsPerRound];
    const note = `${((1000 * cost.traffic.rounds) / cost.elapsedMs).toFixed(1)} rounds a second`;
    return [{ runs: ofClient(cost), baseline: ofClient(least.cost), notices: cost.notices, note }];
  },
};
