/** One flow flat out, counted where the bytes arrive, beside `ssh -D` on the same network. */
import { setTimeout as sleep } from 'node:timers/promises';
import { flatOut } from '../load/workloads.js';
import { sshTunnel } from '../proxies.js';

/** Runs of one flow that stays full. The warm-up lets its window grow. */
export async function measureBulk(session, member, direction, warmUpMs) {
  let measured;
  await flatOut(await session.flow(member), direction, warmUpMs, async (mbpsDuring) => {
    measured = await session.measure(() => mbpsDuring(() => sleep(session.plan.runMs / 2)));
  });
  return measured;
}

export const RATE = { unit: 'Mbit/s', higherIsBetter: true };

const bulk = (direction, site, clients, row) => ({
  name: `${direction}-${clients}`,
  rows: [{ ...RATE, baseline: 'ssh -D', ...row }],
  async run(session) {
    const { warmUpMs } = session.plan;
    const { members } = await session.at(site, clients);
    const measured = await measureBulk(session, members[0], direction, 6 * warmUpMs);
    const ssh = await sshTunnel({
      layer: session.layer,
      lan: session.lan && session.likeTunnel(session.lan),
    });
    try {
      await ssh.resize(1);
      const baseline = await measureBulk(session, ssh.members[0], direction, warmUpMs);
      return [{ ...measured, baseline: baseline.runs }];
    } finally {
      await ssh.close();
    }
  },
});

export const download = bulk('download', 'paper', 20, {
  title: 'Download, 20 clients',
  must: { ratio: 0.6 },
  aim: { ratio: 0.9 },
});

export const directDownload = bulk('download', 'direct', 3, {
  title: 'Download, 3 clients, no delay or limit',
  must: { ratio: 0.15 },
  aim: { ratio: 0.4 },
});

export const directUpload = bulk('upload', 'direct', 3, {
  title: 'Upload, 3 clients, no delay or limit',
  must: { ratio: 0.06 },
  aim: { ratio: 0.15 },
});
