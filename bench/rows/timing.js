/** Whether speed leaks: each client is busy in turn, in random order, while the delay layer records every answer. */
import { setTimeout as sleep } from 'node:timers/promises';
import { traceTime } from '../delay/layer.js';
import { judgeLeak } from '../leak.js';
import { shuffled } from '../statistics.js';

const WINDOW_MS = 200;
const GAP_MS = 30;

/** Whole exchanges, back to back, so that a client has stopped being busy when its window ends. */
const ACTIVITIES = { echo: [64, 64], download: [8, 1 << 19], upload: [1 << 15, 1] };

async function observe(session, flows, [up, down]) {
  const network = session.tunnel;
  const windows = [];
  const gates = await session.layer.trace(network.file('trace'), async () => {
    for (let turn = 0; turn < session.plan.rotations; turn++) {
      for (const busy of shuffled([...flows.keys()])) {
        const from = traceTime();
        while (traceTime() < from + WINDOW_MS) await flows[busy].exchange(up, down);
        windows.push({ from, to: traceTime(), busy });
        await sleep(GAP_MS);
      }
    }
  });
  return {
    traces: network.members.map(({ gate }) => gates[gate.index] ?? { datagrams: [], records: [] }),
    windows,
  };
}

export const timingLeak = Object.entries(ACTIVITIES).map(([activity, sizes]) => ({
  name: `leak-${activity}`,
  onlyPrifi: true,
  rows: [
    { title: `Finding the busy client of 20 by timing: ${activity}`, unit: 'AUC', must: { value: 0.6 } },
  ],
  async run(session) {
    const flows = await Promise.all((await session.at('paper', 20)).members.map(session.flow));
    const { value, cost } = await session.metered(() => observe(session, flows, sizes));
    const detail = judgeLeak(value.traces, value.windows);
    const note = `${detail.best}; chance reaches ${detail.chance.toFixed(2)} in ${detail.windows} windows`;
    return [{ runs: [detail.auc], cost, detail, note }];
  },
}));
