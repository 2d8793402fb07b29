/**
 * The paper's café, played by the real roles. The paper gives counts and no trace, so the times are drawn here:
 * each visitor's visits are spread over the day, and last from 1 to 9 minutes.
 */
import { Echo, Network } from '../../harness/sim/network.js';
import { runJob } from '../../src/protocol/host/jobs.js';
import { Outages } from './outages.js';

const MINUTE = 60_000;

export const CAFE = { minutes: 240, stayers: 17, visitors: 33, joins: 222, abrupt: 32 };

/** Slower than the product's defaults, to keep the count of rounds down. An epoch opens as soon at any pace. */
const PACE = { paceMs: 100, idlePaceMs: 6000 };
const CHAT_EVERY_MS = 4 * MINUTE;
/** Somebody talks through each abrupt departure, since only a round that is missed shows a silent one. */
const TALK = { fromMs: -3500, untilMs: 500, everyMs: 100 };

/** Every visit, as its device and the times at which it comes and goes. */
export function planVisits({ minutes, visitors, joins, abrupt }, chance) {
  const visits = Array.from({ length: joins }, (_, i) => {
    const visitor = i % visitors;
    const window = (minutes * MINUTE - 10_000) / Math.ceil((joins - visitor) / visitors);
    const stay = Math.min(MINUTE * (1 + 8 * chance()), window * (0.3 + 0.4 * chance()));
    const comes = window * Math.floor(i / visitors) + (0.95 * window - stay) * chance();
    return { visitor, comes, goes: comes + stay, lot: chance() };
  });
  return visits.sort((a, b) => a.lot - b.lot).map((visit, rank) => ({ ...visit, abrupt: rank < abrupt }));
}

/** Each curve job takes, in virtual time, the CPU time that it has just taken here. */
function timeJobs(network) {
  let took = 0;
  network.jobMs = () => took;
  for (const node of network.nodes) {
    node.job = (job) => {
      const before = process.cpuUsage();
      const outcome = runJob(job);
      const { user, system } = process.cpuUsage(before);
      took = (user + system) / 1000;
      return outcome;
    };
  }
}

/** `progress` is given the figures so far, every ten simulated minutes. */
export function playCafe(cafe, { silently = false, seed = 1, jobMs, progress } = {}) {
  const network = new Network({
    seed,
    clients: cafe.stayers + cafe.visitors,
    guards: 3,
    guardDelay: 100,
    lan: { delay: 10 },
    channels: [PACE],
    client: { minAnonymity: 3 },
  });
  if (jobMs) network.jobMs = jobMs;
  else timeJobs(network);
  const stayers = network.clients.slice(0, cafe.stayers);
  const visits = planVisits(cafe, network.chance);
  network.start(stayers);
  const flows = stayers.map((client) => new Echo(client).send(200));
  network.until(() => flows.every((flow) => flow.level));

  const { clock } = network;
  const start = clock.now();
  const counts = { joins: 0, seated: 0, abrupt: 0, polite: 0 };
  const chat = () => flows.forEach((flow) => flow.send(200));
  for (let at = CHAT_EVERY_MS; at < cafe.minutes * MINUTE; at += CHAT_EVERY_MS) clock.after(at, chat);
  visits.forEach(({ visitor, comes, goes, abrupt }, i) => {
    const device = network.clients[cafe.stayers + visitor];
    clock.after(comes, () => (counts.joins++, device.start()));
    clock.after(goes, () => {
      if (device.status().state === 'ready') counts.seated++;
      counts[abrupt ? 'abrupt' : 'polite']++;
      if (abrupt) device.kill({ silently });
      else device.leave();
    });
    for (let at = TALK.fromMs; abrupt && at < TALK.untilMs; at += TALK.everyMs) {
      clock.after(goes + at, () => flows[i % flows.length].send(32));
    }
  });

  const outages = new Outages(network);
  let smallestSet = Infinity;
  const figures = () => {
    const elapsed = clock.now() - start;
    const sum = (list) => list.reduce((total, each) => total + each, 0);
    const { epochs, rounds } = network.relay.status().totals;
    return {
      ...{ minutes: elapsed / MINUTE, ...counts, epochs, rounds, smallestSet },
      pauses: outages.pauses.length,
      longestPauseMs: Math.max(0, ...outages.pauses),
      availability: 1 - sum(outages.pauses) / elapsed,
      handOvers: outages.handOvers.length,
      longestHandOverMs: Math.max(0, ...outages.handOvers),
      availabilityWithHandOvers: 1 - (sum(outages.pauses) + sum(outages.handOvers)) / elapsed,
      brokenFlows: flows.filter((flow) => flow.over).length,
      cutOff: network.closures.filter(({ reason }) => reason !== 'goodbye').length,
    };
  };
  for (let minute = 1; minute <= cafe.minutes; minute++) {
    outages.run(MINUTE);
    // A lineage's set only shrinks, and one that ended would have broken its flow.
    smallestSet = Math.min(smallestSet, ...stayers.map((client) => client.status().anonymitySet));
    if (minute % 10 === 0) progress?.(figures());
  }
  outages.finish();

  const result = figures();
  for (const flow of flows) flow.end();
  clock.run(MINUTE, () => flows.every((flow) => flow.over));
  return { ...result, brokenFlows: flows.filter((flow) => flow.state !== 'whole').length };
}
