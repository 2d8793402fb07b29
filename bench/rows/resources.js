/** What being a member costs a machine: at rest, and after a long time under load. */
import { setTimeout as sleep } from 'node:timers/promises';
import { echoes, flatOut, office } from '../load/workloads.js';
import { usageOf } from '../meter.js';
import { median } from '../statistics.js';

export const idle = {
  name: 'idle',
  onlyPrifi: true,
  rows: [
    { title: 'An idle client among 20: CPU', unit: '% of a core', must: { value: 3 }, aim: { value: 1.5 } },
  ],
  async run(session) {
    await session.at('paper', 20);
    await sleep(session.plan.silenceMs);
    const { cost } = await session.metered(() => sleep(2 * session.plan.runMs));
    return [{ runs: [cost.roles.client.corePercent], cost }];
  },
};

/** The same mixture before each look at memory: everyone busy, one echo, and a download from time to time. */
async function mixedLoad(session, durationMs) {
  const { members } = session.tunnel;
  const stretchMs = Math.min(durationMs, 10_000);
  for (const end = performance.now() + durationMs; performance.now() < end;) {
    const flows = await Promise.all(members.map(session.flow));
    await Promise.all([
      office(flows.slice(2), stretchMs, 3),
      echoes(flows[0], stretchMs),
      flatOut(flows[1], 'download', 0, () => sleep(stretchMs / 5)),
    ]);
    session.closeFlows();
  }
}

const memoryOf = (child) => usageOf(child.pid).memoryMb;
const early = new WeakMap();

async function firstMinute(session) {
  const tunnel = await session.at('paper', 20);
  if (early.has(tunnel)) return tunnel;
  const began = performance.now();
  await mixedLoad(session, session.plan.minuteMs);
  const children = Object.values(tunnel.processes()).flat();
  early.set(tunnel, { began, memory: new Map(children.map((child) => [child, memoryOf(child)])) });
  return tunnel;
}

/** Whatever runs between this and `memory` on the same network is the middle of the ten minutes of load. */
export const memoryAtFirst = {
  name: 'memory',
  onlyPrifi: true,
  rows: [],
  run: (session) => firstMinute(session).then(() => []),
};

const ROLES = ['client', 'relay', 'guard'];

export const memory = {
  name: 'memory',
  onlyPrifi: true,
  rows: [
    ...ROLES.map((role) => ({
      title: `Memory after 10 minutes: ${role}`,
      unit: 'MB',
      baseline: 'after 1 minute',
      must: { ratio: 1.2 },
      aim: { ratio: 1 },
    })),
    {
      title: 'Memory after 10 minutes: the largest client',
      unit: 'MB',
      paper: '50 MB',
      must: { value: 150 },
      aim: { value: 80 },
    },
  ],
  async run(session) {
    const tunnel = await firstMinute(session);
    const { began, memory: then } = early.get(tunnel);
    const { minuteMs } = session.plan;
    const { cost } = await session.metered(() =>
      mixedLoad(session, Math.max(minuteMs, began + 10 * minuteMs - performance.now())),
    );
    const results = ROLES.map((role) => {
      const lasting = tunnel.processes()[role].filter((child) => then.has(child));
      return { runs: [lasting.map(memoryOf)], baseline: [lasting.map((child) => then.get(child))] };
    });
    const clients = results[0].runs[0];
    const note = `after ${((performance.now() - began) / 60_000).toFixed(1)} minutes; the median client has ${median(clients).toFixed(0)} MB`;
    return [...results, { runs: [Math.max(...clients)], cost, note }];
  },
};
