/** Whether the times at which rounds reach clients give a sender away (R19). The README has the method. */
import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { carouselScores, heldLinkScores, logScores, pairsScores } from '../sender/classifiers.js';
import { Conversation } from '../sender/conversation.js';
import { HELD_LINK_TRIALS, HOLD_MS } from '../sender/held-link.js';
import { judgeGuesses, judgeSuspicions } from '../sender/luck.js';
import { shuffled } from '../statistics.js';

const CLIENTS = 8;
const PERIOD_MS = 5;
const PAIRS = { holdMs: 2, replies: 24 };
const STEADY = { beatMs: 20, writes: 150 };
/** Enough for a punctual client, and far less than the hold. */
const SHORT_LEAD_MS = 20;
/** Long enough for a quiet time to end, and for the rounds to find their pace again. */
const RECOVERY_MS = 60;

/** With fewer trials than this, staying within luck shows nothing, and the row fails. */
const LEAST_TRIALS = 15;

const AGAINST_LUCK = { baseline: 'luck, 99 times in 100', must: { ratio: 1 } };

function resultOf(detail, scale, cost, note) {
  const spoilt = detail.trials < LEAST_TRIALS;
  return {
    runs: [scale * detail.figure],
    baseline: [scale * detail.luck],
    note: spoilt ? `too few trials to judge; ${note}` : note,
    cost,
    detail,
    spoilt,
  };
}

/** Gives the pacing relay new settings, if any, and takes its log. */
async function askRelay({ relay }, settings = {}) {
  const line = relay.process.line(/^{/);
  relay.process.write(`${JSON.stringify(settings)}\n`);
  return JSON.parse(await line);
}

/** Runs `action` with a conversation through each member. Members that lost their place would void the trials. */
async function talking(session, site, action) {
  const network = await session.at(site, CLIENTS);
  const conversations = await Promise.all(network.members.map(Conversation.open));
  try {
    const results = await action(network, conversations);
    const { members } = await network.status();
    if (members !== conversations.length) throw new Error(`only ${members} members were left`);
    return results;
  } finally {
    for (const conversation of conversations) conversation.close();
  }
}

/** `{ value, cost }` of as many trials as fit in `length` times the plan's time. */
const repeatTrial = (session, trial, length = 1) =>
  session.metered(async () => {
    const results = [];
    const end = performance.now() + length * session.plan.trialsMs;
    do results.push(await trial());
    while (performance.now() < end);
    return results;
  });

/** `act` is the sender's part in a trial, and `score` the relay's. */
const guessing = ({ name, title, site, settings, act, score, length }) => ({
  name,
  onlyPrifi: true,
  rows: [
    {
      title: `Naming the sender among ${CLIENTS}: ${title}`,
      unit: '%',
      ...AGAINST_LUCK,
      provokesNotices: settings.play !== 'honest',
    },
  ],
  run: (session) =>
    talking(session, site, async (network, conversations) => {
      const names = network.members.map((member) => member.name);
      // The relay learns the new delays while there is no traffic, and so sets a release that covers them.
      await askRelay(network, settings);
      await sleep(4 * session.plan.warmUpMs);
      const { value, cost } = await repeatTrial(
        session,
        async () => {
          const sender = randomInt(names.length);
          // This earns the sender a slot in every round, so that no wake bit comes before its packets.
          await conversations[sender].write();
          await askRelay(network);
          await act(conversations[sender], session.plan);
          return { sender, scores: score(await askRelay(network), names) };
        },
        length,
      );

      const detail = judgeGuesses(value.filter(({ scores }) => scores));
      const lean = Math.max(...Object.values(detail.leans));
      const note =
        `${detail.trials} trials, where a guess hits ${(100 / detail.clients).toFixed(1)}%; ` +
        `best by ${detail.best}; the largest lean is ${lean.toFixed(1)}`;
      return [resultOf(detail, 100, cost, note)];
    }),
});

export const carousel = guessing({
  name: 'carousel',
  title: 'rounds in bunches',
  site: 'paced',
  settings: { play: 'carousel', periodMs: PERIOD_MS },
  async act(conversation) {
    await sleep(randomInt(2 * CLIENTS * PERIOD_MS));
    await conversation.write();
  },
  score: carouselScores,
});

const pairing = (name, title, more) =>
  guessing({
    name,
    title,
    site: 'paced',
    settings: { play: 'pairs', periodMs: PERIOD_MS, holdMs: PAIRS.holdMs, ...more },
    async act(conversation) {
      for (let i = 0; i < PAIRS.replies; i++) await conversation.prompt();
    },
    score: pairsScores,
  });

export const pairs = pairing('pairs', `rounds held for ${PAIRS.holdMs} ms`);

export const pairsAtEdge = pairing('pairs-edge', 'rounds held until just before their release', {
  edge: true,
  leadMs: SHORT_LEAD_MS,
});

export const honestLog = guessing({
  name: 'honest-log',
  title: "an honest relay's log",
  site: 'jittery',
  settings: { play: 'honest' },
  // A trial takes 3 s.
  length: 1.5,
  async act(conversation, { trialsMs }) {
    const [began, arrivals] = [performance.now(), []];
    for (let i = 0; i < Math.min(STEADY.writes, trialsMs / STEADY.beatMs); i++) {
      await sleep(began + i * STEADY.beatMs - performance.now());
      arrivals.push(conversation.write());
    }
    await Promise.all(arrivals);
  },
  score: (log, names) => logScores(log, names, STEADY.beatMs),
});

/** Two trials in random order: the held client is the sender in one of them. */
async function twoHolds({ members }, conversations, trial) {
  const results = [];
  for (const same of shuffled([true, false])) {
    const [suspect, other] = shuffled([...members.keys()]);
    const conversation = conversations[same ? suspect : other];
    await conversation.write();
    await sleep(RECOVERY_MS + randomInt(RECOVERY_MS));
    results.push({ same, delay: await trial(conversation, members[suspect].gate) });
  }
  return results;
}

const suspecting = (session, site, settings, trial) =>
  talking(session, site, async (network, conversations) => {
    if (settings) await askRelay(network, settings);
    const { value, cost } = await repeatTrial(session, () => twoHolds(network, conversations, trial), 0.75);
    const [delays, labels] = ['delay', 'same'].map((field) => value.flat().map((each) => each[field]));
    const detail = { ...judgeSuspicions(heldLinkScores(delays), labels), delays, labels };
    return resultOf(detail, 1, cost, `${detail.trials} trials; best by ${detail.best}`);
  });

const holding = ({ name, title, site, settings }) => ({
  name,
  onlyPrifi: true,
  rows: ['an unprompted write', 'a reply'].map((what) => ({
    title: `A link held for ${HOLD_MS} ms${title}: telling by ${what}`,
    unit: 'AUC',
    provokesNotices: true,
    ...AGAINST_LUCK,
  })),
  run: async (session) => [
    await suspecting(session, `${site} write`, settings, HELD_LINK_TRIALS.write),
    await suspecting(session, `${site} reply`, settings, HELD_LINK_TRIALS.reply),
  ],
});

/** An honest relay soon moves its release beyond the hold. The second one never does, so every hold brings a notice. */
export const heldLink = [
  holding({ name: 'held-link', title: '', site: 'held' }),
  holding({
    name: 'held-link-late',
    title: ', past the release',
    site: 'hasty',
    settings: { leadMs: SHORT_LEAD_MS },
  }),
];
