/** One member sends nothing and has a slow link, while another downloads and a third echoes. */
import { echoesBesideDownload, idleEchoes } from './echo.js';

export const weakMember = (mbps, targets = {}) => ({
  name: `weak-${mbps}`,
  onlyPrifi: true,
  rows: [
    {
      title: `Echo beside a download, one of 20 on ${mbps} Mbit/s`,
      unit: 'ms',
      baseline: 'idle echo',
      ...targets,
    },
    {
      title: `Members that lose their place, one of 20 on ${mbps} Mbit/s`,
      unit: 'members',
      must: { value: 0 },
    },
  ],
  async run(session) {
    const { members } = await session.at('weak', 20);
    const { runs: baseline } = await idleEchoes(session);
    await members.at(-1).gate.set({ mbps });
    const measured = await echoesBesideDownload(session);
    // The first client's set dates from before the limit. It loses a member that was dropped, even if that came back.
    const lost = members.length - (await members[0].status()).anonymitySet;
    if (lost > 0) await session.leave();
    return [
      { ...measured, baseline, spoilt: lost > 0 },
      { runs: [lost], notices: measured.cost.notices },
    ];
  },
});
