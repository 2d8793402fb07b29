/** A working day of an office, played by the real roles. The same seed gives the same figures. */
import { Network } from '../../harness/sim/network.js';
import { Obstacles, STEP_MS } from './obstacles.js';
import { Person } from './person.js';
import { MINUTE, planDay, SECOND } from './plan.js';

/** Slower than the product's defaults, to keep the count of rounds down. */
export const PACE = { paceMs: 200, idlePaceMs: 4000 };
/** Somebody types through each event, so that it meets running rounds, as it would at the default pace. */
const TYPING = { fromMs: -4500, untilMs: 1500, everyMs: 500 };
const REDIAL_EVERY_MS = 10 * SECOND;
/** The share of disturbances in which somebody tries a new persona, as a check on `Obstacles`. */
const PROBED = 1 / 4;

function schedule(network, people, plan) {
  const { clock, chance } = network;
  const around = (at, action, typist) => {
    clock.after(at, action);
    for (let offset = TYPING.fromMs; offset < TYPING.untilMs; offset += TYPING.everyMs) {
      const type = () => people.some((each) => each !== typist && each.present && each.type());
      clock.after(Math.max(0, at + offset), type);
    }
  };
  const disturb = (person, at, action) => {
    around(at, action, person);
    if (chance() >= PROBED) return;
    const prober = chance() < 0.5 ? person : people[Math.floor(chance() * people.length)];
    clock.after(at + SECOND * chance(), () => prober.present && prober.command('probe', 0));
  };
  for (const { person: index, kind, at, lasts } of plan) {
    const person = people[index];
    if (kind === 'browse') around(at, () => person.command('browser', lasts));
    if (kind === 'gap') disturb(person, at, () => person.loseWiFi(lasts));
    if (kind === 'come') disturb(person, at, () => person.start());
    if (kind === 'go' || kind === 'stop') disturb(person, at, () => person.stop());
    if (kind === 'stop') disturb(person, at + lasts, () => person.start());
    if (kind === 'lid') {
      disturb(person, at, () => person.shutLid(lasts));
      disturb(person, at + lasts, () => undefined);
    }
  }
}

function spread(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const at = (share) => sorted[Math.floor(share * (sorted.length - 1))];
  return { count: sorted.length, least: at(0), tenth: at(0.1), median: at(0.5), most: at(1) };
}

function figures(network, people, { totals, longestMs }) {
  const personas = people.flatMap((person) => person.personas);
  const used = personas.filter(({ kind, set }) => kind !== 'probe' && set !== undefined);
  const setsOf = (wanted) => spread(used.filter(({ kind }) => kind === wanted).map(({ set }) => set));
  const ended = (how) => used.filter(({ end }) => end === how).length;
  const requests = personas.filter(({ kind, waitMs }) => kind !== 'named' && waitMs !== undefined);
  const refused = requests.filter(({ end }) => end === 'refused');
  const { present, gap, joining, stall, lockedOut } = totals;
  const { epochs, rounds } = network.relay.status().totals;
  return {
    ...{ minutes: network.clock.now() / MINUTE, presentMinutes: present / MINUTE, epochs, rounds },
    blocked: (gap + joining + stall) / present,
    causes: { gap: gap / present, joining: joining / present, stall: stall / present },
    lockedOut: lockedOut / present,
    longestMs,
    requests: {
      waitMs: spread(requests.map(({ waitMs }) => waitMs)),
      unforeseenMs: spread(requests.map(({ waitMs, foreseenMs }) => waitMs - foreseenMs)),
      refused: refused.length,
      refusedUnforeseen: refused.filter(({ foreseenMs }) => foreseenMs === 0).length,
    },
    sets: { all: spread(used.map(({ set }) => set)), named: setsOf('named'), browser: setsOf('browser') },
    brokenOff: { lid: ended('lid'), gap: ended('gap'), others: ended('others') },
    altered: personas.filter(({ flow }) => flow.state === 'altered').length,
  };
}

/** `plan` replaces the drawn events. `progress` is given the figures so far, every 30 simulated minutes. */
export function playDay(day, { seed = 1, plan, progress } = {}) {
  const network = new Network({
    seed,
    clients: day.people,
    // Most of the cost of playing is the shuffles, and each guard adds one to every epoch.
    guards: 1,
    guardDelay: 100,
    lan: { delay: 10 },
    channels: [PACE],
    client: { minAnonymity: 3 },
  });
  network.jobMs = () => 20;
  for (const server of [network.relay, ...network.guards]) server.start();
  const obstacles = new Obstacles(network);
  const people = network.clients.map((client) => new Person(client, obstacles));
  schedule(network, people, plan ?? planDay(day, network.chance));

  for (let at = STEP_MS; at <= day.minutes * MINUTE; at += STEP_MS) {
    network.run(STEP_MS);
    const present = people.filter((person) => person.present);
    obstacles.look(present.map(({ client }) => client));
    for (const person of present) person.look();
    for (const person of at % REDIAL_EVERY_MS === 0 ? present : []) {
      person.noteSets();
      person.keepNamed();
    }
    if (at % (30 * MINUTE) === 0) progress?.(figures(network, people, obstacles));
  }
  return figures(network, people, obstacles);
}
