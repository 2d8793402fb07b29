/** Whether speed leaks: clients are busy in turn, in random order, while the delay layer records every answer. */
import { setTimeout as sleep } from 'node:timers/promises';
import { traceTime } from '../delay/layer.js';
import { judgeScores, scoreWindows } from '../leak.js';
import { shuffled } from '../statistics.js';

const WINDOW_MS = 200;
const GAP_MS = 30;

/** Whole exchanges, back to back, so that a client has stopped being busy when its window ends. */
const SIZES = { echo: [64, 64], download: [8, 1 << 18], upload: [1 << 15, 1] };

/**
 * One rotation, in which each client has each activity once: for each window, who does what. The activities go through one
 * random order at random distances, so that no client has two at once.
 */
function rotationOf(clients, activities, atOnce) {
  const order = shuffled([...Array(clients).keys()]);
  const turns = [];
  while (order.length > 0) turns.push(order.splice(0, atOnce));
  const offsets = shuffled([...turns.keys()]);
  return shuffled([...turns.keys()]).map((turn) =>
    activities.map((_, i) => turns[(turn + offsets[i]) % turns.length]),
  );
}

/** The scores of one rotation's windows. Each has a trace of its own, since all of them would pass the layer's bound. */
async function observe({ tunnel, layer }, flows, activities, rotation) {
  const windows = [];
  const gates = await layer.trace(tunnel.file('trace'), async () => {
    for (const busy of rotation) {
      const from = traceTime();
      const work = async (client, activity) => {
        while (traceTime() < from + WINDOW_MS) await flows[client].exchange(...SIZES[activity]);
      };
      await Promise.all(busy.flatMap((clients, i) => clients.map((client) => work(client, activities[i]))));
      windows.push({ from, to: traceTime() });
      await sleep(GAP_MS);
    }
  });
  const traces = tunnel.members.map(({ gate }) => gates[gate.index] ?? { datagrams: [], records: [] });
  return scoreWindows(traces, windows);
}

/** `share` of the clients have each activity at once, or just one. */
const leak = (name, activities, share = 0) => ({
  name,
  onlyPrifi: true,
  rows: activities.map((activity) => ({
    title: `Finding the busy client of 20 by timing: ${activity}`,
    unit: 'AUC',
    baseline: 'luck, 99 times in 100',
    must: { ratio: 1 },
  })),
  async run(session) {
    const flows = await Promise.all((await session.at('paper', 20)).members.map(session.flow));
    const atOnce = Math.max(1, Math.floor(share * flows.length));
    const rotations = Array.from({ length: session.plan.rotations }, () =>
      rotationOf(flows.length, activities, atOnce),
    );
    const { value, cost } = await session.metered(() =>
      session.repeat((i) => observe(session, flows, activities, rotations[i]), rotations.length),
    );
    return activities.map((_, i) => {
      const detail = judgeScores(
        value.flat(),
        rotations.flat().map((busy) => busy[i]),
      );
      const note = `${detail.samples} busy turns in ${detail.windows} windows; best by ${detail.best}`;
      return { runs: [detail.auc], baseline: [detail.chance], cost, detail, note };
    });
  },
});

/** Echoes take nothing from each other, and nor do the two directions of bulk, so these can share their windows. */
export const timingLeak = [leak('leak-echo', ['echo'], 1 / 5), leak('leak-bulk', ['download', 'upload'])];
