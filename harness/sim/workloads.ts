/** The benchmark's networks and its simplest workloads, on virtual time. `play.ts` runs them from the command line. */
import { Destination } from '../../src/protocol/flows/dialer.js';
import { relayOf } from '../inside.js';
import { SharedCores } from './cores.js';
import { PORTS } from './internet.js';
import { SwitchedLan, throttleGuards, WifiLan } from './lans.js';
import { Echo, Network } from './network.js';

const CHUNK = new Uint8Array(65_536);
const ignore = () => undefined;

/** `bareMs` is the mean round trip of a small message on the idle network. */
export const NETWORKS = {
  paper: { delay: 10, bareMs: 20, lan: (network) => new SwitchedLan(network, 100) },
  gigabit: { delay: 10, bareMs: 20, lan: (network) => new SwitchedLan(network, 1000) },
  near: { delay: 0.1, bareMs: 0.2, lan: (network) => new SwitchedLan(network, 10_000) },
  wifi: { delay: 0, bareMs: 6.4, lan: (network) => new WifiLan(network) },
  dozing: { delay: 0, bareMs: 6.4, lan: (network) => new WifiLan(network, { beaconMs: 100 }) },
};

/**
 * A running group on one of `NETWORKS`, with the paper's guards. `weakMbps` limits the last client, `cores` makes the
 * clients share so many, and `roundMs` is what a round then costs each. Other options are those of `Network`.
 */
export function networkNamed(name, { weakMbps, cores, roundMs, settleMs = 3000, ...options } = {}) {
  const { delay, lan } = NETWORKS[name];
  const network = new Network({ clients: 20, guards: 3, guardDelay: 100, lan: { delay }, ...options });
  lan(network);
  throttleGuards(network, 10);
  if (weakMbps) network.lan.limit(network.clients.at(-1), weakMbps);
  if (cores) network.cores = new SharedCores(network.clock, { cores, roundMs });
  return network.start().run(settleMs);
}

/** Keeps a `download` or an `upload` full. Returns a function that gives the bytes that have arrived, and has `stop`. */
export function flatOut(client, direction) {
  let received = 0;
  const pour = () => {
    while (direction === 'upload' && stream.write(CHUNK));
  };
  const data = ({ length }) => ((received += length), stream.consumed(length));
  const events = { opened: pour, drain: pour, data, failed: ignore, ended: ignore, reset: ignore };
  const to = new Destination(client.name, direction === 'upload' ? PORTS.discard : PORTS.source);
  const stream = client.application.connect(to, events);
  const count = () => received + (client.network.internet.discarded[client.name] ?? 0);
  return Object.assign(count, { stop: () => stream.reset() });
}

/** Echoes 64 bytes again and again for so long, with short pauses. Returns the times, sorted. */
export function echoTimes(network, flow, forMs) {
  const times = [];
  for (const end = network.clock.now() + forMs; network.clock.now() < end;) {
    const start = network.run(20 + 40 * network.chance()).clock.now();
    flow.send(64);
    times.push(network.until(() => flow.level).clock.now() - start);
  }
  return times.sort((a, b) => a - b);
}

const WORKLOADS = {
  echo: { echo: true },
  download: { bulk: 'download' },
  upload: { bulk: 'upload' },
  'echo-beside-download': { echo: true, bulk: 'download' },
  'echo-beside-upload': { echo: true, bulk: 'upload' },
};

/**
 * Plays a workload, in which the first client echoes and the second moves the bulk. Times and rates leave out the first
 * `warmMs`; notices of lateness and dropped members do not.
 */
export function play(network, workload, { warmMs = 2000, forMs = 5000 } = {}) {
  const { echo, bulk } = WORKLOADS[workload];
  const [typist, loader] = network.clients;
  const { totals } = relayOf(network);
  const [notices, closures] = [totals.lateNotices, network.closures.length];
  const flow = echo && new Echo(typist).send(64);
  if (flow) network.until(() => flow.level);
  const count = bulk && flatOut(loader, bulk);
  const pass = (ms) => (flow ? echoTimes(network, flow, ms) : (network.run(ms), []));
  pass(warmMs);

  const read = () => [network.clock.now(), count ? count() : 0, totals.rounds, network.lan.bytes];
  const before = read();
  const times = pass(forMs);
  const [ms, bytes, rounds, lanBytes] = read().map((value, i) => value - before[i]);
  if (count) count.stop();
  if (flow) flow.end();
  const quantile = (share) => times[Math.ceil(share * times.length) - 1];
  return {
    ...(flow && { medianMs: quantile(0.5), p95Ms: quantile(0.95) }),
    ...(count && { mbps: bytes / 125 / ms }),
    roundsPerSecond: (1000 * rounds) / ms,
    lanMbps: lanBytes / 125 / ms,
    notices: totals.lateNotices - notices,
    dropped: network.closures.slice(closures).map((each) => `${each.by} and ${each.with}: ${each.reason}`),
  };
}
