/** Groups that do not fit this machine as processes. The simulator runs their real machines, and times them. */
import { fileURLToPath } from 'node:url';
import { launchScript } from '../../build/harness/processes.js';

const GROWTH = fileURLToPath(new URL('../../build/test/growth/main.js', import.meta.url));
const OFFICE = fileURLToPath(new URL('../../build/test/office/main.js', import.meta.url));

export const simulated = (clients) => ({
  name: `simulated-${clients}`,
  onlyPrifi: true,
  onlyThisBuild: true,
  rows: [
    { title: `Simulated, ${clients} clients: set-up`, unit: 'ms' },
    { title: `Simulated, ${clients} clients: a client's work in a round`, unit: 'ms' },
    { title: `Simulated, ${clients} clients: the relay's work in a round`, unit: 'ms' },
  ],
  async run(session) {
    await session.leave();
    const size = String(session.plan.size(clients));
    const simulator = launchScript('simulator', GROWTH, [size]);
    const { setUpMs, setUpCpuMs, roundCpuMs, lanBytesPerRound } = JSON.parse(await simulator.line(/^{/));
    const work = Object.entries(setUpCpuMs).map(([role, ms]) => `${role} ${Math.round(ms)} ms`);
    return [
      { runs: [setUpMs], note: `with a core for each node; curve work: ${work.join(', ')}` },
      { runs: [roundCpuMs.client], note: 'without sockets and TLS' },
      {
        runs: [roundCpuMs.relay],
        note: `one standing slot; ${Math.round(lanBytesPerRound)} bytes on the LAN`,
      },
    ];
  },
});

const percent = (share) => `${(100 * share).toFixed(3)}%`;

/** A run with smaller groups only tries the rows out, so it gets a short day. */
const simulateDay = ({ simulators, plan }) => simulators.result(OFFICE, plan.size(12) < 12 ? [5, 8] : []);

export const workingDay = {
  simulate: simulateDay,
  name: 'working-day',
  onlyPrifi: true,
  onlyThisBuild: true,
  rows: [
    { title: 'Simulated day: no new persona at once', unit: '%', must: { value: 0.1 } },
    { title: 'Simulated day: no new persona for over 5 s', unit: '%' },
    { title: "Simulated day: a persona's set", unit: 'members', higherIsBetter: true },
    { title: 'Simulated day: personas broken off', unit: 'personas' },
  ],
  async run(session) {
    const day = await simulateDay(session);
    const { causes, requests, brokenOff } = day;
    const sets = day.sets.all;
    return [
      {
        runs: [100 * day.blocked],
        note: `stalls ${percent(causes.stall)}, own gaps ${percent(causes.gap)}, joining ${percent(causes.joining)}`,
      },
      {
        runs: [100 * day.lockedOut],
        note: `the longest ${day.longestMs} ms; ${requests.refused} of ${requests.waitMs.count} real requests refused`,
      },
      { runs: [sets.median], note: `tenth percentile ${sets.tenth}, least ${sets.least}` },
      {
        runs: [brokenOff.lid + brokenOff.gap + brokenOff.others],
        note: `of ${sets.count}: ${brokenOff.lid} by the user's lid, ${brokenOff.gap} by the user's gap, ${brokenOff.others} otherwise`,
      },
    ];
  },
};
