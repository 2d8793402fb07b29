/**
 * Draws a scenario from a seed, as plain data. Each kind of misbehaviour is on in only some scenarios. If all were on
 * at once, nothing would decode, and there would be nothing to compare.
 */
import { Dice } from './dice.js';
import { drawPersonas } from './script.js';

/** Relay times. The first epoch is open by `START_MS`. */
const START_MS = 120;
const BUSY_MS = 1000;

/**
 * With `split` there is always a named persona, and a client has a pseudonym for each. The application thread neither
 * stalls nor crashes, which would hit all personas of a client together. Nor are there cover requests: only an idle
 * client makes them, so they show how many clients are busy.
 */
export function drawScenario(seed, { split = false } = {}) {
  const personaDice = new Dice(`personas ${seed}`);
  const pseudonyms = personaDice.pick(split ? [2, 4, 4] : [1, 2, 4]);
  const named = personaDice.pick(split ? [1, 1, 2] : [0, 0, 1, 2]);
  const names = ['work', 'mail'].slice(0, Math.min(named, split ? pseudonyms - 1 : pseudonyms));
  const dice = new Dice(`scenario ${seed}`);
  const lock = dice.chance(0.2) ? 'tags' : 'masks';
  const coverRequests = dice.chance(0.1) && !split;
  // A lull has few rounds or none. It lets time-outs, cool-downs and the pause before a cover request run out.
  const lull = {
    at: START_MS + dice.between(0.2, 0.7) * BUSY_MS,
    ms: coverRequests ? dice.between(59_500, 60_000) : dice.sometimes(0.12, dice.between(3000, 12_000)),
    gapMs: dice.pick([2000, 6000]),
  };
  const aroundLull = (time) => (time < lull.at ? time : time + lull.ms);
  /** The relay time at which this share of the scenario has passed. */
  const timeAt = (share) => aroundLull(START_MS + share * BUSY_MS);
  const links = [drawLink(dice), drawLink(dice)];
  return {
    seed,
    split,
    channel: {
      lock,
      pseudonyms,
      cellSize: dice.pick([256, 256, 1024]),
      restartSeconds: dice.sometimes(0.3, 60),
    },
    client: {
      coverRequests,
      minAnonymity: dice.pick([2, 2, 2, 3]),
      strict: dice.chance(0.1),
      cooldownSeconds: dice.pick([
        [0.1, 0.3],
        [0.3, 0.6],
        [60, 180],
      ]),
    },
    clocks: links.map(() => ({ offset: dice.between(0, 1e6), ppm: dice.between(-90, 90) })),
    links,
    lull,
    endsAt: timeAt(1.15),
    habits: drawHabits(dice, lock, links),
    signatures: drawSignatures(new Dice(`signing ${seed}`)),
    moves: [
      ...dice.several(0, 3, () => drawMove(dice, timeAt)),
      ...dice.several(0, dice.pick([0, 2, 5]), () => drawHold(dice, timeAt)),
    ].sort((a, b) => a.at - b.at),
    script: drawPersonas(seed, names, timeAt, lull).filter((step) => step.persona || !split),
  };
}

/** How the relay gets its rounds to one client. */
const drawLink = (dice) => ({
  pathMs: dice.between(0, 4),
  jitterMs: dice.sometimes(0.6, dice.between(0, 10)),
  /** Rounds are held, and let go together once in this period. */
  bunchMs: dice.sometimes(0.5, dice.between(2, 30)),
  phase: dice.between(0, 1),
  broadcast: dice.chance(0.4),
  loss: dice.sometimes(0.6, dice.between(0, 0.15)),
});

/** What the relay does in every round. Fractions are chances for each round, record or slot. */
function drawHabits(dice, lock, links) {
  const slowest = Math.max(...links.map(({ jitterMs, bunchMs }) => jitterMs + bunchMs));
  return {
    // Tags cost curve operations for each slot, so those scenarios have fewer rounds.
    gapMs: lock === 'tags' ? dice.between(25, 45) : dice.between(6, 20),
    /** From cut-off to release. Now and then it is too short for the link, and many rounds are late. */
    leadMs: dice.chance(0.12) ? dice.between(0.6, 1) * slowest + 1 : slowest + dice.between(3, 25),
    /** How far a cut-off may lie before or after the moment at which its round is sent. */
    cutoffSpreadMs: dice.sometimes(0.4, dice.between(0, 25)),
    mostCells: dice.pick([2, 8, 32, 64]),
    stingy: dice.sometimes(0.4, dice.between(0, 0.6)),
    asides: dice.sometimes(0.4, 0.2),
    slices: dice.sometimes(0.3, dice.between(0, 0.7)),
    junk: dice.sometimes(0.3, 0.025),
    echoes: dice.sometimes(0.3, 0.06),
    lostSlots: dice.sometimes(0.25, 0.08),
    lists: dice.sometimes(0.3, 0.05),
    falseListings: dice.sometimes(0.25, 0.02),
    partialListings: dice.sometimes(0.3, 0.5),
    withheldListings: dice.sometimes(0.3, 0.8),
  };
}

/** The chances that a round has authenticators, and junk for a signature. `reckless` junk is meant to be found. */
const drawSignatures = (dice) => ({
  authenticators: dice.pick([0, 0.5, 1, 1]),
  junk: dice.sometimes(0.4, dice.pick([0.3, 1])),
  reckless: dice.chance(0.3),
});

/** One client gets nothing for a while, which mostly makes it late. */
const drawHold = (dice, timeAt) => ({
  kind: 'hold',
  at: timeAt(dice.between(0, 0.9)),
  seat: dice.integer(0, 1),
  ms: dice.size(25, 250),
});

const SEATS = [[0], [1], [0, 1], [0, 1]];

/** Something that the relay does once. `seats` are the honest clients that it is done to. */
function drawMove(dice, timeAt) {
  const seat = dice.integer(0, 1);
  const seats = dice.pick(SEATS);
  const [early, late] = [dice.between(0, 0.9), dice.between(0.45, 0.9)].map(timeAt);
  const turn = {
    kind: 'turn',
    at: early,
    restart: dice.chance(0.15),
    mallory: dice.pick(['continuing', 'continuing', 'new']),
  };
  const fork = {
    kind: 'fork',
    at: late,
    seat,
    by: dice.pick([
      ...Array(6).fill('refusal'),
      'junk',
      'echo',
      'silence',
      'times',
      'listing',
      'list',
      'grants',
    ]),
    rounds: dice.integer(3, 12),
    then: dice.pick(['turn', 'graft', 'graft', 'readmit', 'restart']),
  };
  return dice.pick([
    ...Array(5).fill(turn),
    ...Array(3).fill(fork),
    { kind: 'mark-new', at: dice.pick([early, late]), seats },
    { kind: 'cut', at: late, seats, apartMs: dice.between(0, 20) },
    {
      kind: 'waiting',
      at: late,
      seats,
      cause: dice.pick(['guard', 'guard', 'members', 'back-off']),
      rounds: dice.integer(0, 8),
    },
    { kind: 'bad-times', at: timeAt(1.1), how: dice.pick(['falling', 'far-ahead', 'long-lead']) },
  ]);
}
