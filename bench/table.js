/**
 * Every workload, in the order that lets one network serve many. On each the loads go from light to heavy, since a relay
 * remembers delays and notices.
 *
 * A workload has a `name`, its `rows` with their targets, and `run(session)`, which gives for each row
 * `{ runs, baseline?, cost?, notices?, note?, point?, spoilt? }` or `{ skipped }`. `report/verdict.js` has the kinds of target.
 */
import { busyOffice, calls, page, videoAmong } from './rows/applications.js';
import { directDownload, directUpload, download } from './rows/bulk.js';
import { bystander } from './rows/bystander.js';
import { jammer, join, kill, setUp } from './rows/churn.js';
import { busyEcho, echoAmong, firstEcho, localGuard, lossyEcho, remoteClients } from './rows/echo.js';
import { underExec } from './rows/exec.js';
import { bareRound, leastRound, roundCost } from './rows/floor.js';
import { tenfold } from './rows/flows.js';
import { harness } from './rows/harness.js';
import { idle, memory, memoryAtFirst } from './rows/resources.js';
import { carousel, heldLink, honestLog, pairs, pairsAtEdge } from './rows/sender.js';
import { simulated, workingDay } from './rows/simulated.js';
import { sizing } from './rows/sizing.js';
import { timingLeak } from './rows/timing.js';
import { weakMember } from './rows/weak.js';
import { dozingWifi, wifi } from './rows/wifi.js';

/** Left out of a quick run, unless it is named. */
const slow = (...workloads) => workloads.map((workload) => ({ ...workload, slow: true }));
/** Run only when named in full. */
const extra = (...workloads) => workloads.map((workload) => ({ ...workload, extra: true }));

export const WORKLOADS = [
  harness,
  directDownload,
  directUpload,
  ...slow(tenfold),

  echoAmong(20, 'paper', { paper: '2.9×', must: { ratio: 2.4 }, aim: { ratio: 1.5 } }),
  firstEcho,
  idle,
  busyEcho,
  page,
  download,
  underExec,
  join,
  kill,
  jammer,
  ...slow(memoryAtFirst, ...timingLeak, memory, bystander),

  // These run beside the bystander, and are waited for before anything else is timed. The longest come first.
  ...slow(workingDay),
  ...slow(...[100, 50, 20, 10].map((clients) => sizing('paper', clients))),
  ...slow(...[100, 50, 30, 20, 10, 5].map((clients) => sizing('wifi', clients))),
  ...slow(...[50, 20].map((clients) => sizing('dozing', clients))),

  weakMember(10, { must: { more: 60 }, aim: { more: 20 } }),
  weakMember(1),
  lossyEcho,
  remoteClients,
  localGuard,
  ...wifi,
  ...dozingWifi,

  ...slow(pairs, carousel, pairsAtEdge, honestLog, ...heldLink),

  ...extra(bareRound('bare-round', [3, 10, 20, 30, 100])),
  ...slow(
    leastRound,
    echoAmong(100, 'crowd', { paper: '4.3×', must: { ratio: 4.3 }, aim: { ratio: 2.5 } }),
    roundCost,
    calls,
    echoAmong(60, 'crowd'),
    busyOffice,
  ),
  ...extra(echoAmong(30, 'crowd'), echoAmong(10, 'crowd'), videoAmong(20), videoAmong(40)),
  ...slow(
    videoAmong(60, { paper: 'holds to 70', must: { value: 200 } }),
    videoAmong(100, { aim: { value: 150 } }),
    setUp,
  ),
  ...extra(...[100, 300, 1000].map(simulated)),
];

const FULL = {
  runs: 5,
  retakes: 2,
  runMs: 2500,
  warmUpMs: 500,
  warmUpRounds: 800,
  silenceMs: 5000,
  minuteMs: 60_000,
  beatMs: 10_000,
  rotations: 60,
  trialsMs: 36_000,
  simulatedMs: 4000,
  share: 1,
  size: (clients) => clients,
};

/** A tiny run shows only that the harness works: its groups and times are not the table's, so it judges nothing. */
export const PLANS = {
  full: FULL,
  quick: {
    ...FULL,
    runs: 2,
    retakes: 0,
    runMs: 1000,
    warmUpMs: 300,
    warmUpRounds: 400,
    minuteMs: 6000,
    rotations: 3,
    trialsMs: 15_000,
    simulatedMs: 2000,
  },
  tiny: {
    runs: 1,
    retakes: 0,
    runMs: 400,
    warmUpMs: 100,
    warmUpRounds: 0,
    silenceMs: 200,
    minuteMs: 300,
    beatMs: 100,
    rotations: 2,
    trialsMs: 400,
    simulatedMs: 300,
    share: 0.01,
    size: (clients) => (clients > 20 ? 4 : 3),
  },
};

/** A name also selects the workloads whose names continue it after a hyphen. */
export function select(names, mode) {
  const matches = (workload, name) =>
    workload.name === name || (!workload.extra && workload.name.startsWith(`${name}-`));
  const unknown = names.find((name) => !WORKLOADS.some((workload) => matches(workload, name)));
  if (unknown !== undefined) throw new RangeError(`there is no workload "${unknown}"`);
  return WORKLOADS.filter((workload) =>
    names.length > 0
      ? names.some((name) => matches(workload, name))
      : !workload.extra && (mode !== 'quick' || !workload.slow),
  );
}
