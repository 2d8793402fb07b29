/** Twenty clients on a model of Wi-Fi: an echo, a download, and the echo beside that download. */
import { groupMbps } from '../delay/shapes.js';
import { ADDED, added } from './applications.js';
import { measureBulk, RATE } from './bulk.js';
import { echoesBesideDownload, measureEchoes } from './echo.js';

/** From the lightest load to the heaviest, since the relay remembers delays. */
const onModel = (site, model) =>
  [
    {
      name: `${site}-echo`,
      rows: [
        { title: `${model}, 20 clients: echo`, ...ADDED, must: { value: 80, p95: 250 }, aim: { value: 55 } },
      ],
      async run(session) {
        await session.at(site, 20);
        return [await added(session, await measureEchoes(session))];
      },
    },
    {
      name: `${site}-download`,
      rows: [
        {
          title: `${model}, 20 clients: download`,
          ...RATE,
          baseline: 'arithmetic',
          must: { ratio: 0.5 },
          aim: { ratio: 0.8 },
        },
      ],
      async run(session) {
        const { members } = await session.at(site, 20);
        const measured = await measureBulk(session, members[1], 'download', 6 * session.plan.warmUpMs);
        const note = `${await session.tunnel.countOnTcp()} clients took downstream over TCP`;
        return [{ ...measured, baseline: [groupMbps(session.lan, members.length)], note }];
      },
    },
    {
      name: `${site}-busy-echo`,
      rows: [
        {
          title: `${model}, 20 clients: echo beside a download`,
          ...ADDED,
          must: { p95: 350 },
          aim: { p95: 100 },
        },
      ],
      async run(session) {
        await session.at(site, 20);
        return [await added(session, await echoesBesideDownload(session))];
      },
    },
  ].map((workload) => ({ ...workload, onlyPrifi: true }));

export const wifi = onModel('wifi', 'Wi-Fi model');
export const dozingWifi = onModel('dozing', 'Dozing Wi-Fi model');
