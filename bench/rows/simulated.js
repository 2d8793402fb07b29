/** Groups that do not fit this machine as processes. The simulator runs their real machines, and times them. */
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { launchNode } from '../support/processes.js';

const path = (relative) => fileURLToPath(new URL(`../../${relative}`, import.meta.url));

export const simulated = (clients) => ({
  name: `simulated-${clients}`,
  onlyPrifi: true,
  rows: [
    { title: `Simulated, ${clients} clients: set-up`, unit: 'ms' },
    { title: `Simulated, ${clients} clients: a client's work in a round`, unit: 'ms' },
    { title: `Simulated, ${clients} clients: the relay's work in a round`, unit: 'ms' },
  ],
  async run(session) {
    await session.leave();
    execFileSync(process.execPath, [path('node_modules/typescript/bin/tsc'), '-p', path('test/growth')]);
    const size = String(session.plan.size(clients));
    const simulator = launchNode('simulator', path('bench/dist/growth/test/growth/main.js'), [size]);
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
