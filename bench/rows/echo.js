/** Round trips of a small message on an open flow, under each condition of the table. */
import { setTimeout as sleep } from 'node:timers/promises';
import { echoes, flatOut } from '../load/workloads.js';
import { LAN } from '../session.js';
import { median } from '../statistics.js';

const BARE = 'bare round trip';
const REMOTE_MS = 100;

/**
 * After an epoch has turned, every node prepares another on these same cores, and releases stay long for a while.
 * A first request causes such a turn within a few seconds.
 */
async function settle(session, flow) {
  const { plan, remembered, tunnel } = session;
  const epochs = async () => (await tunnel.status?.())?.totals.epochs;
  await echoes(flow, 8 * plan.warmUpMs, 20);
  const last = remembered.get('settled');
  if (last?.tunnel !== tunnel || last.epochs !== (await epochs())) await echoes(flow, 44 * plan.warmUpMs, 20);
  remembered.set('settled', { tunnel, epochs: await epochs() });
}

async function measureEchoes(session, count) {
  const flow = await session.flow(session.tunnel.members[0]);
  await settle(session, flow);
  return session.measure(() => echoes(flow, session.plan.runMs), count);
}

/** An echo at this size of group. It is also a point of the growth table and of the plot against clients. */
export const echoAmong = (clients, site, targets = {}) => ({
  name: `echo-${clients}`,
  rows: [{ title: `Echo, ${clients} clients`, unit: 'ms', baseline: BARE, ...targets }],
  async run(session) {
    const { members } = await session.at(site, clients);
    const measured = await measureEchoes(session);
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
      aim: { ratio: 3 },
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
      must: { ratio: 2 },
      aim: { ratio: 1.2 },
    },
  ],
  async run(session) {
    const { members } = await session.at('paper', 20);
    const idle = await measureEchoes(session, Math.min(3, session.plan.runs));
    let measured;
    const mbps = await flatOut(
      await session.flow(members[1]),
      'download',
      session.plan.warmUpMs,
      async () => {
        measured = await measureEchoes(session);
      },
    );
    return [{ ...measured, baseline: idle.runs, note: `the download ran at ${mbps.toFixed(1)} Mbit/s` }];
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
    const network = await session.at('paper', 20);
    const results = [];
    for (const percent of LOSS_PERCENTS) {
      await network.shapeLan({ loss: percent / 100 });
      const measured = await measureEchoes(
        session,
        percent === 10 ? undefined : Math.ceil(session.plan.runs / 2),
      );
      const note = `${await network.countOnTcp()} clients took downstream over TCP`;
      results.push({
        ...measured,
        baseline: (results[0] ?? measured).runs,
        note,
        point: { series: 'loss', x: percent },
      });
    }
    await network.shapeLan({ loss: 0 });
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
    const tunnel = await session.at('paper', 20);
    // By steps: the subject is distance, not a sudden change of it.
    for (const delayMs of [20, 40, 70, REMOTE_MS]) {
      await tunnel.shapeLan({ delayMs });
      await sleep(session.plan.warmUpMs);
    }
    const measured = await measureEchoes(session);
    await tunnel.shapeLan(LAN);
    return [{ ...measured, baseline: await session.bareTrips({ delayMs: REMOTE_MS }) }];
  },
};
