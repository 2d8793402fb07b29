/** Groups that do not fit this machine as processes. The simulator runs their real machines, and times them. */
import { fileURLToPath } from 'node:url';
import { launchScript } from '../../build/harness/processes.js';

const GROWTH = fileURLToPath(new URL('../../build/test/growth/main.js', import.meta.url));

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
