/** Synthetic stand-ins for calls, video and an office, and a real browser. Added delay is over the round trip. */
import { launchChromium } from '../../build/harness/chromium.js';
import { LOST_MS, office, pageLoad, stream } from '../load/workloads.js';
import { sshTunnel } from '../proxies.js';
import { median } from '../statistics.js';

const CALL = { bytes: 160, everyMs: 20 };
const VIDEO = { bytes: 1200, everyMs: 9.6 };
const VIDEO_LIMIT_MS = 200;
const TOLERABLE_LOSS = 0.05;
export const ADDED = { unit: 'ms added', aboveBaseline: true, baseline: 'bare round trip' };

export async function added(session, measured) {
  const baseline = await session.bareTrips();
  const bare = median(baseline.flat());
  return { ...measured, runs: measured.runs.map((run) => run.map((trip) => trip - bare)), baseline };
}

/** One client in twenty streams. Losing more than a call can bear fails the row, whatever its median. */
async function streams(session, site, clients, kind, count) {
  const { members } = await session.at(site, clients);
  const talkers = members.slice(0, Math.ceil(members.length / 20));
  const talk = async (durationMs) =>
    (
      await Promise.all(talkers.map(({ socks }) => stream(socks, session.ports.udp, kind, durationMs)))
    ).flat();
  await session.settle(await session.flow(members[0]));
  // The talkers' processes are compiled for datagrams now.
  await talk(20 * session.plan.warmUpMs);
  const measured = await session.measure(() => talk(session.plan.runMs), count);
  const trips = measured.runs.flat();
  const lost = trips.filter((trip) => trip >= LOST_MS).length / trips.length;
  return {
    ...(await added(session, measured)),
    spoilt: lost > TOLERABLE_LOSS,
    note: `${(100 * lost).toFixed(1)}% lost`,
  };
}

export const calls = {
  name: 'calls',
  needsUdp: true,
  rows: [
    {
      title: 'Calls, 80 clients',
      ...ADDED,
      paper: 'under 100 ms, one way',
      must: { value: 150 },
      aim: { value: 60 },
    },
  ],
  run: async (session) => [await streams(session, 'crowd', 80, CALL)],
};

export const videoAmong = (clients, targets = {}) => ({
  name: `video-${clients}`,
  needsUdp: true,
  rows: [{ title: `Video, ${clients} clients, 1 Gbit/s`, ...ADDED, ...targets }],
  async run(session) {
    const failedAt = session.remembered.get('video failed');
    if (failedAt) return [{ skipped: `video already fails at ${failedAt} clients` }];
    const result = await streams(
      session,
      'gigabit',
      clients,
      VIDEO,
      targets.must ? undefined : Math.ceil(session.plan.runs / 2),
    );
    if (result.spoilt || median(result.runs.flat()) > VIDEO_LIMIT_MS)
      session.remembered.set('video failed', clients);
    return [result];
  },
});

export const busyOffice = {
  name: 'office',
  rows: [
    {
      title: 'An office of 60, 3 Mbit/s',
      ...ADDED,
      paper: '15 to 147 ms, one way',
      must: { value: 150 },
      aim: { value: 60 },
    },
  ],
  async run(session) {
    const { members } = await session.at('crowd', 60);
    const flows = await Promise.all(members.map(session.flow));
    await session.settle(flows[0]);
    // Most of these clients have not sent anything before, and are compiled for it now.
    await office(flows, 30 * session.plan.warmUpMs, 3);
    return [await added(session, await session.measure(() => office(flows, session.plan.runMs, 3)))];
  },
};

async function loads(session, { socks }) {
  const browser = await launchChromium(socks);
  try {
    await pageLoad(browser, session.ports.web);
    return await session.measure(() => pageLoad(browser, session.ports.web));
  } finally {
    await browser.close();
  }
}

export const page = {
  name: 'page',
  rows: [
    {
      title: 'Chromium loads 60 objects, 2 MB, 20 clients',
      unit: 'ms',
      baseline: 'ssh -D',
      must: { ratio: 2.5 },
      aim: { ratio: 1.3 },
    },
  ],
  async run(session) {
    const measured = await loads(session, (await session.at('paper', 20)).members[0]);
    const ssh = await sshTunnel({ layer: session.layer, lan: session.likeTunnel(session.lan) });
    try {
      await ssh.resize(1);
      return [{ ...measured, baseline: (await loads(session, ssh.members[0])).runs }];
    } finally {
      await ssh.close();
    }
  },
};
