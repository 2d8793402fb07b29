/**
 * Groups too large for one machine: the real roles in the simulator, on the paper's network, where each node has a
 * core of its own. Every curve job takes the CPU time that it really took here. Prints JSON for the benchmark.
 */
import { patchOne, relayChannelOf, relayOf } from '../../harness/inside.js';
import { Echo, Network } from '../../harness/sim/network.js';
import { runJob } from '../../src/protocol/host/jobs.js';

const ROUNDS = 20;
const clients = Number(process.argv[2]);

function cpuMs() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

// A slow pace changes no round's cost, and spares the simulator rounds that are not measured.
const channels = [{ paceMs: 25 }];
const network = new Network({ clients, guards: 3, guardDelay: 100, lan: { delay: 10 }, channels });
const { relay, guards } = network;
const jobTime = new Map(network.nodes.map((node) => [node, 0]));
const roundTime = new Map(jobTime);
const add = (times, node, milliseconds) => times.set(node, times.get(node) + milliseconds);
const meanOf = (times, nodes) => nodes.reduce((total, node) => total + times.get(node), 0) / nodes.length;

let lastJobMs = 0;
network.jobMs = () => lastJobMs;
for (const node of network.nodes) {
  node.job = (job) => {
    const start = cpuMs();
    const outcome = runJob(job);
    add(jobTime, node, (lastJobMs = cpuMs() - start));
    return outcome;
  };
}

// The clock starts when all are connected, and the spare schedules that would follow are left out.
for (const node of [relay, ...network.clients]) node.start();
network.run(2000);
const channel = relayChannelOf(network);
let began;
patchOne(channel.pool, 'pool.start', (startSetup, ...args) => {
  if (began === undefined) startSetup(...args);
  began ??= network.clock.now();
});
for (const guard of guards) guard.start();
const { totals } = relayOf(network);
network.until(() => totals.rounds > 0, 600_000);
const setUpMs = network.clock.now() - began;

network.until(() => network.clients[0].status().state === 'ready').run(1);
const flow = new Echo(network.clients[0]).send(64);
network.until(() => flow.level).run(250);
for (const node of network.nodes) {
  const wake = node.life.wake.bind(node.life);
  node.life.wake = (action) => {
    const start = performance.now();
    wake(action);
    add(roundTime, node, performance.now() - start);
  };
}
const before = { ...totals };
network.until(() => totals.rounds >= before.rounds + ROUNDS);
const grown = (name) => (totals[name] - before[name]) / ROUNDS;

console.log(
  JSON.stringify({
    setUpMs,
    setUpCpuMs: {
      client: meanOf(jobTime, network.clients),
      guard: meanOf(jobTime, guards),
      relay: jobTime.get(relay),
    },
    roundCpuMs: { client: meanOf(roundTime, network.clients) / ROUNDS, relay: roundTime.get(relay) / ROUNDS },
    lanBytesPerRound: grown('answerBytes') + grown('broadcastBytes') + grown('unicastBytes'),
  }),
);
