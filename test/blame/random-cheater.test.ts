/** `PRIFI_SEEDS=1000` runs so many seeds and prints their outcomes; `PRIFI_SEEDS=17-17` runs a range. */
import { afterAll, expect, test } from '@jest/globals';
import { randomFrom } from '../../harness/sim/clock.js';
import { behave, CLIENT_JAMS, CONDUCTS, GUARD_JAMS, jamOnce, SIGMA_JAMS, TAG_JAMS } from './cheats.js';
import { verdictsAt } from './verdicts.js';
import { LOCKS, outcomeOf, readmit, scene, smallFlow } from './scene.js';

const [last, first = 1] = (process.env.PRIFI_SEEDS ?? '20').split('-').map(Number).reverse();
const SEEDS = Array.from({ length: last - first + 1 }, (_, i) => first + i);

const WEATHER = [
  {},
  { jitter: 4 },
  { jitter: 6, loss: 0.15, duplicate: 0.1 },
  { loss: 1 },
  { delay: 8, late: 10 },
];
const ONCE = { 'one bit once': (client, victim) => jamOnce(client, victim, 0) };

function draw(seed) {
  const random = randomFrom(`cheater ${seed}`);
  const pick = (all) => all[Buffer.from(random(4)).readUInt32BE(0) % all.length];
  const lock = pick(LOCKS);
  const role = pick(['client', 'client', 'client', 'guard']);
  const [anyLock, onlyTags] =
    role === 'guard' ? [GUARD_JAMS, SIGMA_JAMS] : [{ ...CLIENT_JAMS, ...ONCE }, TAG_JAMS];
  const [jam, start] = pick(Object.entries({ ...anyLock, ...(lock === 'tags' && onlyTags) }));
  const conduct = pick(Object.keys(CONDUCTS));
  const stage = scene(lock, { seed, clients: pick([3, 3, 4]), guards: pick([1, 2, 2]), lan: pick(WEATHER) });
  const cheater = pick(role === 'guard' ? stage.guards : stage.clients);
  return { ...stage, cheater, lock, role, jam, start, conduct };
}

/** These close the cheater's link, and an inquiry into tags names nobody for leaving. */
const CLOSING = ['signs badly', 'disconnects when summoned', 'lies, and then contradicts itself'];
const mayEscape = (lock, conduct) => lock === 'tags' && CLOSING.includes(conduct);

const counts = new Map();
afterAll(() => {
  if (!process.env.PRIFI_SEEDS) return;
  process.stdout.write(
    [...counts]
      .map(([outcome, count]) => `${count}\t${outcome}\n`)
      .sort((a, b) => a.split('\t')[1].localeCompare(b.split('\t')[1]))
      .join(''),
  );
});

test.each(SEEDS)('seed %i: only the cheater is ever convicted, and honest flows arrive whole', (seed) => {
  const { network, relay, clients, cheater, lock, role, jam, start, conduct } = draw(seed);
  const honest = clients.filter((client) => client !== cheater);
  const users = honest.slice(0, 2);
  if (role === 'client') network.start();
  start(cheater, users[0]);
  CONDUCTS[conduct](cheater);
  if (role === 'guard') network.start();

  let flows = users.map(smallFlow);
  const thrownOut = () => mayEscape(lock, conduct) && cheater.links.size === 0;
  network.until(() => relay.disk.verdicts.length > 0 || thrownOut(), 60_000);
  if (role === 'guard') {
    behave(cheater);
    network.run(200);
    if (!cheater.running) cheater.start();
    if (relay.disk.verdicts.length > 0) {
      // A halt ends every lineage, and with it the flows that were open.
      readmit(network, cheater);
      network.untilReady();
      expect(flows.map((flow) => flow.state)).not.toContain('altered');
      flows = users.map(smallFlow);
    }
  }
  expect(flows.map((flow) => outcomeOf(network, flow))).toEqual(['whole', 'whole']);

  network.run(300);
  const verdicts = verdictsAt(relay);
  const accused = network.nodes.flatMap((node) =>
    node.disk.verdicts.map(({ conviction }) => conviction.accused),
  );
  expect(accused.filter((name) => name !== cheater.name)).toEqual([]);
  expect(honest.map(verdictsAt)).toEqual(honest.map(() => verdicts));
  const outcome = `${role}\t${jam}\t${verdicts[0]?.split(': ')[1] ?? 'dropped, no verdict'}`;
  counts.set(outcome, (counts.get(outcome) ?? 0) + 1);
});
