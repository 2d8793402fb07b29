/** Draws what the sender's applications do, as steps at relay times. `user.ts` plays them. */
import { DEFAULT_NAME } from '../../src/client/shared/personas.js';
import { PORTS } from '../sim/internet.js';
import { Dice } from './dice.js';

const befallsThread = ({ act }) => act === 'stall' || act === 'crash';

/** One script for the default persona and one for each name, merged. A step with no `persona` befalls the thread. */
export function drawPersonas(seed, names, timeAt, lull) {
  const own = drawScript(new Dice(`script ${seed}`), timeAt, lull).map((step) =>
    befallsThread(step) ? step : { ...step, persona: DEFAULT_NAME },
  );
  // Only the default persona can be pinged through.
  const named = names.flatMap((persona) =>
    drawScript(new Dice(`script ${seed} ${persona}`), timeAt, lull)
      .filter((step) => !befallsThread(step) && step.act !== 'ping')
      .map((step) => ({ ...step, persona, flow: `${persona}-${step.flow ?? 'all'}` })),
  );
  return [...own, ...named].sort((a, b) => a.at - b.at);
}

function drawScript(dice, timeAt, lull) {
  const steps = [];
  /** Steps lie between the microseconds on which the relay's times fall, so that none ties with a cut-off or release. */
  const add = (time, step) => steps.push({ at: Math.round(1000 * time) / 1000 + 0.0002, ...step });
  let flows = 0;

  const activity = (kind, start) => {
    const flow = flows++;
    const first = (step) => add(timeAt(start), { flow, ...step });
    const later = (step) => add(timeAt(dice.between(start, 1)), { flow, ...step });
    ACTIVITIES[kind](dice, first, later);
  };
  const kinds = Object.keys(ACTIVITIES);
  activity(dice.pick(['typing', 'dialogue', 'dialogue', 'upload', 'download']), dice.between(0, 0.15));
  dice.several(0, 3, () => activity(dice.pick(kinds), dice.between(0, 0.8)));

  if (dice.chance(0.25)) {
    const share = dice.between(0.3, 0.9);
    add(timeAt(share), { act: 'renew' });
    activity('dialogue', share + dice.between(0, 0.1));
  }
  if (dice.chance(0.2)) add(timeAt(dice.between(0.1, 0.9)), { act: 'stall', ms: dice.size(5, 300) });
  if (dice.chance(0.06)) add(timeAt(dice.between(0.2, 0.7)), { act: 'crash' });
  if (lull.ms > 0) add(lull.at + dice.between(0, 2000), { act: 'connect', flow: flows++, port: PORTS.echo });
  return steps.sort((a, b) => a.at - b.at);
}

function perhapsClose(dice, later) {
  if (dice.chance(0.3)) later({ act: dice.pick(['end', 'reset']) });
}

/** Each gets `first`, for the step that starts it, and `later`, for a step at any time after that. */
const ACTIVITIES = {
  typing(dice, first, later) {
    first({ act: 'connect', port: dice.pick([PORTS.echo, PORTS.discard]) });
    dice.several(3, 25, () => later({ act: 'write', bytes: dice.size(1, 600) }));
    perhapsClose(dice, later);
  },
  /** Replies to whatever comes back: at once, after a think, or with the time of day. */
  dialogue(dice, first, later) {
    const replies = {
      bytes: dice.size(8, 900),
      ...dice.pick([{}, {}, {}, { thinkMs: dice.between(1, 150) }, { clock: true }]),
    };
    first({ act: 'connect', port: PORTS.echo, greeting: dice.size(1, 500), replies });
    perhapsClose(dice, later);
  },
  upload(dice, first, later) {
    first({
      act: 'connect',
      port: dice.pick([PORTS.echo, PORTS.discard]),
      greeting: dice.size(10_000, 600_000),
    });
    perhapsClose(dice, later);
  },
  download(dice, first, later) {
    first({ act: 'connect', port: PORTS.download, greeting: dice.size(50, 900) });
    dice.several(0, 2, () => [later({ act: 'stop-reading' }), later({ act: 'read' })]);
    perhapsClose(dice, later);
  },
  refused(dice, first) {
    first({ act: 'connect', port: PORTS.closed });
  },
  datagrams(dice, first, later) {
    first({ act: 'associate', replies: dice.chance(0.4) });
    dice.several(3, 25, () => later({ act: 'send', bytes: dice.size(1, 4000) }));
    if (dice.chance(0.3)) later({ act: 'reset' });
  },
  pings(dice, first, later) {
    first({ act: 'ping' });
    dice.several(0, 5, () => later({ act: 'ping' }));
  },
};
