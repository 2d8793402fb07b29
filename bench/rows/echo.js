/** Round trips of a small message on an open flow, under each condition of the table. */
import { setTimeout as sleep } from 'node:timers/promises';
import { echoes, flatOut } from '../load/workloads.js';
import { median } from '../statistics.js';

const BARE = 'bare round trip';

export async function measureEchoes(session, count) {
  const flow = await session.flow(session.tunnel.members[0]);
  await session.settle(flow);
  return session.measure(() => echoes(flow, session.plan.runMs), count);
}

/** Echoes with no other load, taken once for each network and size. So a later row's baseline has met no load either. */
export async function idleEchoes(session) {
  const key = `idle echoes among ${session.tunnel.members.length}`;
  if (!session.ofNetwork.has(key)) session.ofNetwork.set(key, await measureEchoes(session));
  return session.ofNetwork.get(key);
}

/** The first member echoes while the second downloads. */
export async function echoesBesideDownload(session) {
  const { plan, tunnel } = session;
  const [typing, loading] = await Promise.all(tunnel.members.slice(0, 2).map(session.flow));
  await session.settle(typing);
  let measured, mbps;
  await flatOut(loading, 'download', 0, async (mbpsDuring) => {
    await echoes(typing, 6 * plan.warmUpMs);
    mbps = await mbpsDuring(async () => (measured = await session.measure(() => echoes(typing, plan.runMs))));
  });
  return { ...measured, note: `the download ran at ${mbps.toPrecision(3)} Mbit/s` };
}

/** An echo at this size of group. It is also a point of the growth table and of the plot against clients. */
export const echoAmong = (clients, site, targets = {}) => ({
  name: `echo-${clients}`,
  rows: [{ title: `Echo, ${clients} clients`, unit: 'ms', baseline: BARE, ...targets }],
  async run(session) {
    const { members } = await session.at(site, clients);
    const measured = await idleEchoes(session);
    session.remembered.set(`echo-${clients}`, measured.runs);
    return [
      { ...measured, baseline: await session.bareTrips(), point: { series: 'clients', x: members.length } },
    ];
  },
});

export const firstEcho = {
  name: 'first-echo',
  rows: [
    {
      title: 'First echo after 5 s of silence, 20 clients',
      unit: 'ms',
      baseline: BARE,
      must: { ratio: 4 },
      aim: { ratio: 2.5 },
    },
  ],
  async run(session) {
    const flow = await session.flow((await session.at('paper', 20)).members[0]);
    // The random part keeps the echo from always meeting the same phase of the idle pace.
    const measured = await session.measure(() =>
      sleep(session.plan.silenceMs + 100 * Math.random()).then(flow.echo),
    );
    return [{ ...measured, baseline: await session.bareTrips() }];
  },
};

export const busyEcho = {
  name: 'busy-echo',
  rows: [
    {
      title: 'Echo beside a download, 20 clients',
      unit: 'ms',
      baseline: 'idle echo',
      must: { ratio: 1.6 },
      aim: { ratio: 1.1 },
    },
  ],
  async run(session) {
    await session.at('paper', 20);
    const idle = await idleEchoes(session);
    return [{ ...(await echoesBesideDownload(session)), baseline: idle.runs }];
  },
};

const LOSS_PERCENTS = [0, 5, 10, 20, 30];

export const lossyEcho = {
  name: 'loss',
  onlyPrifi: true,
  rows: LOSS_PERCENTS.map((percent) => ({
    title: `Echo with ${percent}% of broadcasts lost, 20 clients`,
    unit: 'ms',
    baseline: 'no loss',
    ...(percent === 10 && { paper: 'degrades past 10%', must: { ratio: 2 }, aim: { ratio: 1.3 } }),
  })),
  async run(session) {
    const network = await session.at('lossy', 20);
    const results = [];
    // Only upwards, since relay and clients remember a bad spell.
    for (const percent of LOSS_PERCENTS) {
      await network.shapeLan({ loss: percent / 100 });
      const measured = await measureEchoes(
        session,
        percent === 0 || percent === 10 ? undefined : Math.ceil(session.plan.runs / 2),
      );
      const note = `${await network.countOnTcp()} clients took downstream over TCP`;
      results.push({
        ...measured,
        baseline: (results[0] ?? measured).runs,
        note,
        point: { series: 'loss', x: percent },
      });
    }
    return results;
  },
};

export const localGuard = {
  name: 'local-guard',
  onlyPrifi: true,
  rows: [
    {
      title: 'Echo with one guard on the LAN, 20 clients',
      unit: 'ms',
      baseline: 'three remote guards',
      paper: '0.5×',
      must: { ratio: 1.1 },
      aim: { ratio: 1 },
    },
  ],
  async run(session) {
    let baseline = session.remembered.get('echo-20');
    if (!baseline) {
      await session.at('paper', 20);
      baseline = (await measureEchoes(session)).runs;
    }
    await session.at('local guard', 20);
    const measured = await measureEchoes(session);
    const note = `remote guards cost ${(median(baseline.flat()) / median(measured.runs.flat())).toFixed(2)}× as much`;
    return [{ ...measured, baseline, note }];
  },
};

export const remoteClients = {
  name: 'remote',
  rows: [
    {
      title: 'Echo with all 20 clients 100 ms away',
      unit: 'ms',
      baseline: BARE,
      paper: '1.4× to 2.5×',
      must: { ratio: 1.4 },
      aim: { ratio: 1.1 },
    },
  ],
  async run(session) {
    await session.at('remote', 20);
    return [{ ...(await measureEchoes(session)), baseline: await session.bareTrips() }];
  },
};
