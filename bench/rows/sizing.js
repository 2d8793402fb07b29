/** Echo, download and upload by the size of the group, in the simulator: the network's limits, with no processor's. */
import { fileURLToPath } from 'node:url';
import { sum } from '../statistics.js';

const SCRIPT = fileURLToPath(new URL('../sizing.js', import.meta.url));
const TITLES = { paper: "the paper's LAN", wifi: 'the Wi-Fi model', dozing: 'the dozing Wi-Fi model' };

export function sizing(network, clients) {
  const simulate = ({ simulators, plan }) =>
    simulators.result(SCRIPT, [network, plan.size(clients), plan.simulatedMs]);
  return {
    name: `sizing-${network}-${clients}`,
    onlyPrifi: true,
    onlyThisBuild: true,
    simulate,
    rows: [
      {
        title: `Simulated, ${clients} clients on ${TITLES[network]}`,
        unit: 'ms',
        baseline: 'bare round trip',
      },
    ],
    async run(session) {
      const { bareMs, elapsedMs, failure, ...played } = await simulate(session);
      if (!played.echo) return [{ skipped: `the group does not hold: ${failure}` }];
      const total = (pick) => sum(Object.values(played).map(pick));
      const busy = played['echo-beside-download'];
      return [
        {
          runs: [played.echo.medianMs],
          baseline: [bareMs],
          notices: { count: total(({ notices }) => notices), elapsedMs },
          note: failure && `the group does not hold under load: ${failure}`,
          sizing: {
            echoP95Ms: played.echo.p95Ms,
            downloadMbps: busy?.mbps,
            busyEchoP95Ms: busy?.p95Ms,
            uploadMbps: played.upload?.mbps,
            dropped: total(({ dropped }) => dropped.length),
          },
        },
      ];
    },
  };
}
