/** The same application under `prifi exec` and through the SOCKS port of the same client, turn by turn. */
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

/** Taking turns, both meet the same releases. */
async function inTurns(session, drivers, order) {
  const { value, cost } = await session.metered(() =>
    session.repeat(async () => [await ask(drivers[0], order), await ask(drivers[1], order)]),
  );
  const [runs, baseline] = drivers.map((_, i) => value.map((turn) => [turn[i]].flat()));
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
      for (const driver of drivers) await ask(driver, { load: 'echo', ms: Math.max(200, 6 * warmUpMs) });
      return [
        await inTurns(session, drivers, { load: 'echo', ms: runMs / 2 }),
        await inTurns(session, drivers, { load: 'download', warmUpMs: 2 * warmUpMs, ms: runMs / 2 }),
      ];
    } finally {
      await Promise.all(drivers.map((driver) => driver.stop()));
    }
  },
};
