/** The same application under `prifi exec` and through the SOCKS port of the same client. */
import { fileURLToPath } from 'node:url';
import { launchScript } from '../../build/harness/processes.js';
import { RATE } from './bulk.js';

const DRIVER = fileURLToPath(new URL('../load/driver.js', import.meta.url));
/** Loopback is the command's own inside, so it needs a name. The destination's name server gives 127.0.0.1 for any. */
const NAME = 'destination.test';
const BASELINE = 'the SOCKS port';

async function ask(driver, order) {
  const answer = driver.line(/^[[\d]/);
  driver.write(`${JSON.stringify(order)}\n`);
  return JSON.parse(await answer);
}

/** `both` gives one run of each driver. */
async function compare(session, both) {
  const { value, cost } = await session.metered(() => session.repeat(both));
  const [runs, baseline] = [0, 1].map((i) => value.map((pair) => [pair[i]].flat()));
  return { runs, baseline, cost };
}

export const underExec = {
  name: 'exec',
  onlyPrifi: true,
  rows: [
    {
      title: 'Echo under prifi exec, 20 clients',
      unit: 'ms',
      baseline: BASELINE,
      must: { ratio: 1.1 },
      aim: { ratio: 1 },
    },
    {
      ...RATE,
      title: 'Download under prifi exec, 20 clients',
      baseline: BASELINE,
      must: { ratio: 0.7 },
      aim: { ratio: 1 },
    },
  ],
  async run(session) {
    const { runMs, warmUpMs } = session.plan;
    const [{ program, home, socks }] = (await session.at('paper', 20)).members;
    const target = [NAME, String(session.ports.exchange)];
    const drivers = [
      launchScript('exec', program, ['exec', '--home', home, '--', process.execPath, DRIVER, ...target]),
      launchScript('driver', DRIVER, [...target, String(socks)]),
    ];
    try {
      const echo = () => Promise.all(drivers.map((driver) => ask(driver, { load: 'echo', ms: runMs })));
      const download = (driver) => ask(driver, { load: 'download', warmUpMs: 4 * warmUpMs, ms: runMs / 2 });
      await echo();
      await session.settle(await session.flow(session.tunnel.members[1]));
      // The echoes run together, so that both meet the same releases. The downloads would share the LAN, and take turns.
      return [
        await compare(session, echo),
        await compare(session, async () => [await download(drivers[0]), await download(drivers[1])]),
      ];
    } finally {
      await Promise.all(drivers.map((driver) => driver.stop()));
    }
  },
};
