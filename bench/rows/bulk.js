/** One flow flat out with no delay, counted where the bytes arrive, beside `ssh -D`. */
import { setTimeout as sleep } from 'node:timers/promises';
import { flatOut } from '../load/workloads.js';
import { sshTunnel } from '../proxies.js';

const bulk = (direction, title, must, aim) => ({
  name: direction,
  rows: [
    {
      title,
      unit: 'Mbit/s',
      higherIsBetter: true,
      baseline: 'ssh -D',
      must: { ratio: must },
      aim: { ratio: aim },
    },
  ],
  async run(session) {
    const { warmUpMs, runMs } = session.plan;
    const through = (member) => async () =>
      flatOut(await session.flow(member), direction, warmUpMs, () => sleep(runMs / 2));
    const measured = await session.measure(through((await session.at('direct', 3)).members[0]));
    const ssh = await sshTunnel({});
    try {
      await ssh.resize(1);
      return [{ ...measured, baseline: (await session.measure(through(ssh.members[0]))).runs }];
    } finally {
      await ssh.close();
    }
  },
});

export const download = bulk('download', 'Download, 3 clients, no delay', 0.1, 0.35);
export const upload = bulk('upload', 'Upload, 3 clients, no delay', 0.03, 0.12);
