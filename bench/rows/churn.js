/** Changes of membership, as a bystander's echoes see them. Each run uses up identities, so none is backed off. */
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { within } from '../../build/harness/waiting.js';
import { LAN, WAN } from '../delay/shapes.js';
import { echoesDuring } from '../load/workloads.js';
import { median } from '../statistics.js';

const JAMMER = fileURLToPath(new URL('../../test/cheats/jammer.js', import.meta.url));

/** For a wait whose end is timed. */
const CLOSELY = { everyMs: 20 };

/** Spare schedules are made in the background after a change, and a run should not meet the last one's. */
const rest = (session) => sleep(3 * session.plan.warmUpMs);

/** How much longer than usual the slowest echo took, from `change` until the new epoch has run a while. */
async function pauseOver(session, flow, change) {
  await rest(session);
  const usual = median((await echoesDuring(flow, () => sleep(300))).map(({ took }) => took));
  const samples = await echoesDuring(flow, async () => {
    await change();
    await session.tunnel.epochOf();
    await sleep(session.plan.warmUpMs);
  });
  return Math.max(0, Math.max(...samples.map(({ took }) => took)) - usual);
}

export const join = {
  name: 'join',
  onlyPrifi: true,
  rows: [
    {
      title: 'Pause when a client joins 20',
      unit: 'ms',
      baseline: 'bare round trip',
      paper: '0',
      must: { ratio: 4 },
      aim: { ratio: 1 },
    },
  ],
  async run(session) {
    const network = await session.at('paper', 20);
    const flow = await session.flow(network.members[0]);
    const measured = await session.measure(async () => {
      await session.at('paper', 20);
      // A newcomer's process starts on a machine of its own, so here it starts before its link is let through.
      const joiner = await network.add({ open: false });
      await joiner.answers();
      return pauseOver(session, flow, () => joiner.gate.set({ open: true }));
    });
    return [{ ...measured, baseline: await session.bareTrips() }];
  },
};

export const kill = {
  name: 'kill',
  onlyPrifi: true,
  rows: [
    {
      title: 'Pause when one of 20 is killed',
      unit: 'ms',
      baseline: 'guard round trip',
      paper: '820 ms',
      must: { value: 600 },
      aim: { value: 300 },
    },
  ],
  async run(session) {
    const network = await session.at('paper', 20);
    const flow = await session.flow(network.members[0]);
    const measured = await session.measure(async () => {
      await session.at('paper', 20);
      return pauseOver(session, flow, () => network.remove(network.members.at(-1), 'SIGKILL'));
    });
    return [{ ...measured, baseline: await session.bareTrips(WAN) }];
  },
};

async function untilRidOfJammer(session, flow) {
  const network = session.tunnel;
  await network.resize(session.plan.size(20) - 1);
  const jammer = await network.add({ program: JAMMER });
  await network.epochOf();
  await rest(session);
  const isOut = ({ state, members, clients }) =>
    state === 'ready' &&
    members === network.members.length - 1 &&
    clients.some((client) => client.name === jammer.name && client.state === 'convicted');
  let began, excluded;
  try {
    const samples = await echoesDuring(flow, async () => {
      const jamming = jammer.process.line(/^jamming$/);
      jammer.process.signal('SIGUSR2');
      await within(30_000, 'the first bad bit', jamming);
      began = performance.now();
      // Only the relay's own death ends this wait, since a convicted client may well exit.
      await network.relay.until('run an epoch without the jammer', isOut, { ...CLOSELY, withinMs: 60_000 });
      excluded = performance.now();
      await sleep(20);
    });
    return (samples.find(({ at }) => at >= excluded)?.at ?? excluded) - began;
  } finally {
    await network.remove(jammer, 'SIGKILL');
  }
}

export const jammer = {
  name: 'jammer',
  onlyPrifi: true,
  onlyThisBuild: true,
  rows: [
    {
      title: 'From a bad bit to traffic without the jammer, 20 clients',
      unit: 'ms',
      paper: 'seconds',
      must: { value: 4000 },
      aim: { value: 500 },
    },
  ],
  async run(session) {
    const flow = await session.flow((await session.at('paper', 20)).members[0]);
    return [await session.measure(() => untilRidOfJammer(session, flow))];
  },
};

/** A fresh relay is kept from its guards until every client has connected, so that nothing is done ahead. */
async function timeSetUp(network) {
  const openGuards = (open) => Promise.all(network.guards.map(({ gate }) => gate.set({ open })));
  await openGuards(false);
  await network.relay.stop();
  network.relay.start();
  const present = ({ clients }) => clients.filter(({ state }) => state === 'joining' || state === 'member');
  await network.untilRelay(
    'see every client',
    (status) => present(status).length === network.members.length,
    {
      everyMs: 100,
    },
  );
  await openGuards(true);
  await network.untilRelay(
    'see every guard',
    ({ guards }) => guards.every(({ state }) => state === 'connected'),
    CLOSELY,
  );
  const connected = performance.now();
  await network.untilRelay(
    'run a round',
    ({ members, totals }) => members === network.members.length && totals.rounds > 0,
    CLOSELY,
  );
  return performance.now() - connected;
}

/** Ends every lineage, and so comes last on its network. Each run has a new relay, which remembers nothing. */
export const setUp = {
  name: 'setup',
  onlyPrifi: true,
  rows: [
    {
      title: 'Set-up, 100 clients with 4 pseudonyms each',
      unit: 'ms',
      paper: 'seconds',
      must: { value: 10_000 },
      aim: { value: 3000 },
    },
  ],
  async run(session) {
    const network = await session.at('gigabit', 100, { warm: false });
    await network.shapeLan(LAN);
    const run = () => timeSetUp(network).finally(() => session.notices());
    const { runs, cost } = await session.measure(run, Math.ceil(session.plan.runs / 2));
    await session.leave();
    // The relay's totals began anew with each run.
    const roles = Object.entries(cost.roles).map(([role, used]) => [
      role,
      { ...used, cpuMsPerRound: undefined },
    ]);
    return [{ runs, cost: { ...cost, roles: Object.fromEntries(roles), traffic: undefined } }];
  },
};
