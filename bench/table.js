/**
 * Every workload, in the order that lets one network serve many and grow rather than restart.
 *
 * A workload has a `name`, its `rows` with their targets, and `run(session)`, which gives for each row
 * `{ runs, baseline?, cost?, note?, point?, spoilt? }` or `{ skipped }`. A target is `{ ratio }`, `{ value }` or `{ within }`.
 */
import { busyOffice, calls, page, videoAmong } from './rows/applications.js';
import { download, upload } from './rows/bulk.js';
import { jammer, join, kill, setUp } from './rows/churn.js';
import { busyEcho, echoAmong, firstEcho, localGuard, lossyEcho, remoteClients } from './rows/echo.js';
import { bareRound } from './rows/floor.js';
import { tenfold } from './rows/flows.js';
import { harness } from './rows/harness.js';
import { idle, memory, memoryAtFirst } from './rows/resources.js';
import { carousel, heldLink, honestLog, pairs, pairsAtEdge } from './rows/sender.js';
import { simulated, workingDay } from './rows/simulated.js';
import { timingLeak } from './rows/timing.js';

/** Left out of a quick run, unless it is named. */
const slow = (...workloads) => workloads.map((workload) => ({ ...workload, slow: true }));

export const WORKLOADS = [
  harness,
  ...slow(bareRound('bare-round', [3, 10, 20, 30, 100]), bareRound('least-round', [20, 60, 100], true)),
  download,
  upload,
  ...slow(tenfold),

  idle,
  echoAmong(20, 'paper', { paper: '2.9×', must: { ratio: 2 }, aim: { ratio: 1.3 } }),
  firstEcho,
  ...slow(memoryAtFirst),
  busyEcho,
  videoAmong(20, 'paper', { must: { value: 150 } }),
  page,
  ...slow(...timingLeak),
  join,
  kill,
  jammer,
  // These two leave clients with a poor opinion of their links, so no timed row follows on this network.
  remoteClients,
  lossyEcho,
  ...slow(memory),

  localGuard,

  // A relay remembers delays and notices, so the rows that cause the most come last on their network.
  ...slow(pairs, carousel, pairsAtEdge, honestLog, ...heldLink),

  ...slow(
    echoAmong(10, 'crowd'),
    echoAmong(30, 'crowd'),
    videoAmong(40, 'crowd'),
    busyOffice,
    videoAmong(60, 'crowd'),
    calls,
    videoAmong(80, 'crowd', { paper: 'fails', aim: { value: 150 } }),
    echoAmong(100, 'crowd', { paper: '4.3×', must: { ratio: 4.3 }, aim: { ratio: 2.5 } }),
    videoAmong(100, 'crowd'),
    setUp,
    ...[100, 300, 1000].map(simulated),
    workingDay,
  ),
];

const FULL = {
  runs: 5,
  retakes: 2,
  runMs: 2500,
  warmUpMs: 500,
  warmUpRounds: 800,
  silenceMs: 5000,
  minuteMs: 60_000,
  rotations: 6,
  trialsMs: 70_000,
  share: 1,
  size: (clients) => clients,
};

/** A tiny run shows only that the harness works: its groups and times are not the table's, so it judges nothing. */
export const PLANS = {
  full: FULL,
  quick: { ...FULL, runs: 2, retakes: 0, runMs: 1000, warmUpMs: 300, rotations: 3, trialsMs: 15_000 },
  tiny: {
    runs: 1,
    retakes: 0,
    runMs: 400,
    warmUpMs: 100,
    warmUpRounds: 0,
    silenceMs: 200,
    minuteMs: 300,
    rotations: 2,
    trialsMs: 400,
    share: 0.01,
    size: (clients) => (clients > 20 ? 4 : 3),
  },
};

/** A name also selects the workloads whose names continue it after a hyphen. */
export function select(names, mode) {
  const matches = (workload, name) => workload.name === name || workload.name.startsWith(`${name}-`);
  const unknown = names.find((name) => !WORKLOADS.some((workload) => matches(workload, name)));
  if (unknown !== undefined) throw new RangeError(`there is no workload "${unknown}"`);
  return WORKLOADS.filter((workload) =>
    names.length > 0 ? names.some((name) => matches(workload, name)) : mode !== 'quick' || !workload.slow,
  );
}
