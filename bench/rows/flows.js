/** Whether the relay's costs grow faster than its work: ten times the flows, and ten times the bytes. */
import { usageOf } from '../meter.js';

const FEW_FLOWS = 200;
const FEW_BYTES = 20_000_000;

/** Opens so many flows across the members, with an echo on each, and holds them all. */
async function hold(session, count) {
  const { members } = session.tunnel;
  for (let opened = 0; opened < count; opened += FEW_FLOWS) {
    const batch = Array.from({ length: Math.min(FEW_FLOWS, count) }, (_, i) => members[i % members.length]);
    await Promise.all(batch.map(session.flow));
  }
}

/** The relay's CPU time during `work`, and its memory at the end. */
async function relayCost(session, work) {
  const { tunnel } = session;
  const before = usageOf(tunnel.relay.process.pid);
  await work();
  const after = usageOf(tunnel.relay.process.pid);
  session.closeFlows();
  await tunnel.untilRelay('close the flows', ({ flows }) => flows === 0, { everyMs: 20 });
  return { cpuMs: after.cpuMs - before.cpuMs, memoryMb: after.memoryMb };
}

async function compare(session, work) {
  await relayCost(session, () => work(10));
  // CPU time is counted in hundredths of a second, so the small load is taken ten times and averaged.
  const runs = await session.repeat(
    async () => {
      const small = await session.repeat(() => relayCost(session, () => work(1)), 10);
      const cpuMs = small.reduce((total, cost) => total + cost.cpuMs, 0) / 10;
      return { small: { ...small.at(-1), cpuMs }, large: await relayCost(session, () => work(10)) };
    },
    Math.ceil(session.plan.runs / 2),
  );
  return ['cpuMs', 'memoryMb'].map((figure) => ({
    runs: runs.map(({ large }) => large[figure]),
    baseline: runs.map(({ small }) => small[figure]),
  }));
}

export const tenfold = {
  name: 'tenfold',
  onlyPrifi: true,
  rows: [
    { title: "2,000 open flows: the relay's CPU time", unit: 'ms', baseline: '200 flows' },
    { title: "2,000 open flows: the relay's memory", unit: 'MB', baseline: '200 flows' },
    { title: "A download of 200 MB: the relay's CPU time", unit: 'ms', baseline: '20 MB' },
    { title: "A download of 200 MB: the relay's memory", unit: 'MB', baseline: '20 MB' },
  ].map((row) => ({ ...row, must: { ratio: 10 } })),
  async run(session) {
    const { members } = await session.at('direct', 3);
    const { share } = session.plan;
    const download = async (times) => (await session.flow(members[0])).exchange(8, times * share * FEW_BYTES);
    return [
      ...(await compare(session, (times) => hold(session, times * share * FEW_FLOWS))),
      ...(await compare(session, download)),
    ];
  },
};
