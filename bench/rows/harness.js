/** The delay layer against its own arithmetic, with no node running. A network that is off by too much fails its row. */
import { setTimeout as sleep } from 'node:timers/promises';
import { DelayLayer } from '../delay/layer.js';
import {
  broadcastMbps,
  broadcastMs,
  datagramBytes,
  DOZING_WIFI,
  GIGABIT_LAN,
  LAN,
  REMOTE_LAN,
  roundTripMs,
  streamMbps,
  WAN,
  WIFI,
} from '../delay/shapes.js';
import { broadcastTimes, flood } from '../load/broadcasts.js';
import { echoes, flatOut } from '../load/workloads.js';

/** The share by which a figure may differ from the arithmetic, either way. Times include the driver's own wake-ups. */
const TOLERANCE = { 'Mbit/s': 0.1, ms: 0.25 };
/** Long enough for a queue to fill and the first bytes to cross. */
const FILL_MS = 250;

/** Half as much again is offered as the network can carry. */
const flooding = (fragments) => ({
  unit: 'Mbit/s',
  expected: (shape) => broadcastMbps(shape, fragments),
  measure: ({ layer, plan }, shape) =>
    flood(layer, shape, {
      mbps: 1.5 * broadcastMbps({ ...shape, loss: 0 }),
      bytes: datagramBytes(fragments),
      warmUpMs: plan.warmUpMs,
      durationMs: plan.runMs / 2,
    }),
});

const CHECKS = {
  'a round trip': {
    unit: 'ms',
    expected: roundTripMs,
    measure: async (session, shape) => echoes(await session.bareFlow(shape), 0.6 * session.plan.runMs, 20),
  },
  'a download': {
    unit: 'Mbit/s',
    expected: streamMbps,
    measure: async (session, shape) =>
      flatOut(await session.bareFlow(shape), 'download', FILL_MS, () => sleep(session.plan.runMs / 2)),
  },
  'a flood of broadcasts': flooding(1),
  'a flood of broadcasts in 8 fragments each': flooding(8),
  'one broadcast': {
    unit: 'ms',
    expected: broadcastMs,
    measure: ({ layer, plan }, shape) => broadcastTimes(layer, shape, 0.6 * plan.runMs),
  },
};

const CASES = [
  ["the paper's LAN", LAN, ['a round trip', 'a download', 'a flood of broadcasts']],
  ['that LAN with 5% loss', { ...LAN, loss: 0.05 }, ['a flood of broadcasts in 8 fragments each']],
  ['a gigabit LAN', GIGABIT_LAN, ['a round trip', 'a download']],
  ['remote clients', REMOTE_LAN, ['a round trip']],
  ['a guard link', WAN, ['a round trip', 'a download']],
  ['a member on 10 Mbit/s', { ...LAN, mbps: 10 }, ['a download', 'a flood of broadcasts']],
  ['a member on 1 Mbit/s', { ...LAN, mbps: 1 }, ['a download', 'a flood of broadcasts']],
  ['the Wi-Fi model', WIFI, ['a round trip', 'a download', 'a flood of broadcasts']],
  ['the dozing Wi-Fi model', DOZING_WIFI, ['a round trip', 'one broadcast', 'a flood of broadcasts']],
].flatMap(([network, shape, checks]) =>
  checks.map((what) => ({ title: `Harness, ${network}: ${what}`, shape, ...CHECKS[what] })),
);

export const harness = {
  name: 'harness',
  rows: CASES.map(({ title, unit }) => ({
    title,
    unit,
    baseline: 'arithmetic',
    must: { within: TOLERANCE[unit] },
  })),
  async run(session) {
    const results = [];
    for (const { shape, expected, measure } of CASES) {
      await session.leave();
      session.layer = new DelayLayer();
      results.push({ runs: [await measure(session, shape)], baseline: [expected(shape)] });
    }
    return results;
  },
};
