/** Random churn and faults. `PRIFI_SEEDS=300` plays that many seeds, and `PRIFI_SEEDS=17-17` only that one. */
import { afterEach, expect, test } from '@jest/globals';
import {
  clientOf,
  inApplication,
  inLineage,
  inRelayFlows,
  inRounds,
  patchGetter,
  relayChannelsOf,
  restorePatches,
} from '../../harness/inside.js';
import { Echo } from '../../harness/sim/network.js';
import { GRACE_MS } from '../../src/relay/flows/registry.js';
import { MINUTE, office, SECOND } from './support.js';

afterEach(restorePatches);

const [last, first = 1] = (process.env.PRIFI_SEEDS ?? '6').split('-').map(Number).reverse();
const SEEDS = Array.from({ length: last - first + 1 }, (_, i) => first + i);
const STEPS = 30;
const PACE = { paceMs: 50, idlePaceMs: 3000, epochSeconds: 30 };

/** The byte arrays under every field whose name says that it is secret. */
function secretsIn(value, path, secret = false) {
  if (ArrayBuffer.isView(value)) return secret ? [{ path, bytes: value }] : [];
  if (typeof value !== 'object' || value === null) return [];
  return Object.entries(value).flatMap(([name, field]) =>
    secretsIn(field, `${path}.${name}`, secret || /secrets?$/i.test(name)),
  );
}

function soak(seed) {
  const channels = [{ ...PACE, restartSeconds: seed % 5 === 0 ? 8 : 0 }];
  if (seed % 3 === 0) channels.push({ ...PACE, name: 'second', cellSize: 512, paceMs: 200 });
  const network = office({
    seed,
    clients: 5,
    guards: 1 + (seed % 2),
    channels,
    client: { cooldownSeconds: [1, 3] },
  });
  const { chance, clock, clients, relay, guards } = network;
  const pick = (list) => list[Math.floor(chance() * list.length)];
  const roster = network.group.clients;
  const flows = [];
  const secrets = [];
  const crashed = new Set();
  network.jobMs = () => 40 * chance() ** 3;
  for (const node of network.nodes) {
    node.computed = (outcome, { name }) =>
      secrets.push(
        ...secretsIn(outcome, `${node.name} ${name}`).map((each) => ({ ...each, life: node.life })),
      );
  }
  // Half of the seeds send asides wherever one may go, and not only where answers are slow.
  if (seed % 2 === 0) patchGetter('congestion.asidesPay', true);
  network.start();

  const live = (nodes) => nodes.filter((node) => node.running && !node.life.frozen && !node.life.leaving);
  /** The first two clients are never struck, so that some flows must come through. */
  const victim = () => pick(live(clients.slice(2)));
  const kill = (node, silently) => node && (crashed.add(node.life), node.kill({ silently }));
  const freeze = (node, milliseconds) => {
    const life = node?.life;
    life?.freeze();
    clock.after(milliseconds, () => life?.thaw());
  };
  const open = (client = pick(live(clients))) => {
    const { lineage } = clientOf(client);
    const { generation } = inLineage(lineage);
    const { life } = client;
    // The gate reaches the application thread a moment after the lineage has changed.
    const settled = inApplication(client.application).generation === generation;
    const excused = () => !settled || life.dead || inLineage(lineage).generation !== generation;
    const flow = new Echo(client).send(Math.ceil(30_000 * chance() ** 2));
    flows.push({ flow, life, excused });
  };
  const revive = () => network.nodes.filter((node) => !node.running).forEach((node) => node.start());
  const weather = () => ({ delay: 1 + 20 * chance(), jitter: 15 * chance(), loss: pick([0, 0.1, 0.4, 1]) });
  const EVENTS = [
    [5, () => open()],
    [3, () => pick(flows.filter(({ life, ended }) => !life.dead && !ended))?.flow.send(8000)],
    [1, (entry = pick(flows)) => entry && !entry.ended && (entry.ended = entry.flow.end())],
    [5, revive],
    [2, (client = victim()) => client && ((client.life.leaving = true), client.leave())],
    [2, () => kill(victim(), chance() < 0.5)],
    [1, () => victim()?.cut()],
    [1, () => freeze(victim(), 5000 * chance())],
    [1, () => freeze(pick(live([relay, ...guards])), 300 * chance())],
    [1, () => kill(pick(live(guards)), false)],
    [0.15, () => kill(pick(live([relay])), chance() < 0.5)],
    [0.5, () => victim()?.machine.renew()],
    [2, () => Object.assign(pick(clients).lan, weather(), { duplicate: 0.1, late: pick([0, 100]) })],
    [1, () => live([relay])[0]?.join(network.sign({ clients: roster.slice(0, pick([4, 5])) }))],
  ];
  const total = EVENTS.reduce((sum, [weight]) => sum + weight, 0);
  open(clients[0]);
  for (let step = 0; step < STEPS; step++) {
    let lot = total * chance();
    network.guarded(EVENTS.find(([weight]) => (lot -= weight) < 0)[1]);
    network.run(1500 * chance() ** 3);
  }

  // Calm returns, and so must everybody.
  network.run(6 * SECOND);
  for (const client of clients) Object.assign(client.lan, { delay: 2, jitter: 0, loss: 0, late: 0 });
  const calm = network.group.channels.map((channel) => ({ ...channel, restartSeconds: 0 }));
  const everybody = network.sign({ clients: roster, channels: calm });
  for (const node of network.nodes) node.join(everybody);
  for (const client of clients) if (client.running && client.life.leaving) client.stop();
  revive();
  const lasting = flows.filter(({ life }) => !life.dead);
  for (const { flow, ended } of lasting) if (!ended) flow.end();
  network.until(() => lasting.every(({ flow }) => flow.over), 5 * MINUTE);
  const unexplained = flows.filter(
    ({ flow, excused }) =>
      flow.state === 'altered' || (flow.state !== 'whole' && flow.failure !== 'not-ready' && !excused()),
  );
  network.untilReady(clients, 5 * MINUTE).run(GRACE_MS + (PACE.epochSeconds + 5) * SECOND);
  return { network, unexplained, secrets: secrets.filter(({ life }) => !crashed.has(life)) };
}

test.each(SEEDS)('seed %i ends with every byte accounted for, and nothing left over', (seed) => {
  const { network, unexplained, secrets } = soak(seed);
  const { relay, clients, nodes } = network;
  expect(unexplained.map(({ flow }) => `${flow.state} at ${flow.received} of ${flow.sent}`)).toEqual([]);
  // Nobody here lies, so nobody may be convicted, or cut off for breaking the protocol.
  const ordinary =
    /goodbye|in time|too slow|late in set-up|dialled again|roster|stopping|has stopped|channels have changed|another link/;
  expect(network.closures.filter(({ reason }) => !ordinary.test(reason))).toEqual([]);
  expect(nodes.flatMap((node) => node.status().verdicts)).toEqual([]);

  expect([network.internet.open.size, relay.status().flows]).toEqual([0, 0]);
  expect(clients.map(({ application }) => application.flowCount)).toEqual([0, 0, 0, 0, 0]);
  for (const { flows, clients: joined, rounds } of relayChannelsOf(network)) {
    const { tunnels, memory } = inRelayFlows(flows);
    expect([tunnels.size, joined.size, inRounds(rounds).members.length]).toEqual([0, 5, 5]);
    expect([memory.used, memory.holders]).toEqual([0, 0]);
  }

  network.stop();
  const lives = [...nodes.map(({ life }) => life), ...clients.map(({ applicationLife }) => applicationLife)];
  expect(lives.map(({ alarms }) => alarms.size).filter(Boolean)).toEqual([]);
  expect(nodes.flatMap(({ links }) => [...links])).toEqual([]);
  expect(secrets.length).toBeGreaterThan(100);
  expect(secrets.filter(({ bytes }) => bytes.some(Boolean)).map(({ path }) => path)).toEqual([]);
});
