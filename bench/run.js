/** Runs the chosen workloads. One that breaks is reported as such, and the next gets a fresh network. */
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { HOUR_MS, NOTICES_PER_HOUR, noticesBetween } from './notices.js';
import { Profiler } from './profile/profiler.js';
import { plotsOf } from './report/plot.js';
import { progressLine, textOf } from './report/text.js';
import { judge } from './report/verdict.js';
import { Session } from './session.js';
import { sum } from './statistics.js';
import { PLANS, select, WORKLOADS } from './table.js';

const USAGE = `Usage: npm run bench -- [NAME...] [--quick | --tiny] [--via ssh | --via PORT] [--program FILE] [--out DIR] [--json]
                      [--profile [--client N]]
Workloads: ${[...new Set(WORKLOADS.map(({ name }) => name))].join(' ')}`;

function readArguments() {
  const flag = { type: 'boolean' };
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      quick: flag,
      tiny: flag,
      json: flag,
      help: flag,
      profile: flag,
      client: { type: 'string', default: '3' },
      program: { type: 'string' },
      via: { type: 'string', default: 'prifi' },
      out: { type: 'string', default: fileURLToPath(new URL('results', import.meta.url)) },
    },
  });
  if (!/^(prifi|ssh|\d{1,5})$/.test(values.via))
    throw new RangeError('--via takes ssh, or a SOCKS port on loopback');
  const program = values.program && resolve(values.program);
  if (program !== undefined && !(existsSync(program) && values.via === 'prifi'))
    throw new RangeError('--program takes the bin/prifi.js of another build, and does not go with --via');
  if (values.profile && (program || values.via !== 'prifi'))
    throw new RangeError('--profile goes with neither --via nor --program');
  if (!/^[1-9]\d{0,2}$/.test(values.client)) throw new RangeError("--client takes a client's number, from 1");
  const mode = values.tiny ? 'tiny' : values.quick ? 'quick' : 'full';
  const via = Number(values.via) || values.via;
  return {
    ...values,
    via,
    program,
    mode,
    workloads: select(positionals, mode),
    whole: positionals.length === 0,
  };
}

async function describeMachine() {
  const ticks = () => ({
    idle: sum(cpus().map(({ times }) => times.idle)),
    all: sum(cpus().flatMap(({ times }) => Object.values(times))),
  });
  const before = ticks();
  await sleep(500);
  const after = ticks();
  return {
    cores: cpus().length,
    processor: cpus()[0].model,
    memoryGb: totalmem() / 1e9,
    node: process.versions.node,
    busyBeforePercent: 100 * (1 - (after.idle - before.idle) / (after.all - before.all)),
  };
}

function obstacleTo(workload, { via, build }) {
  if (workload.onlyPrifi && via !== 'prifi') return 'it needs PriFi';
  if (workload.onlyThisBuild && build) return 'it needs this build';
  return workload.needsUdp && via === 'ssh' ? 'ssh carries no UDP' : undefined;
}

/** The notices of all workloads on real nodes, but for those that bring them about on purpose. */
const unprovoked = { count: 0, elapsedMs: 0 };

async function rowsOf(workload, session, binding) {
  const rows = workload.rows.map((row) => ({ workload: workload.name, ...row }));
  const skipped = (row, note) => ({ ...row, verdict: 'skipped', note });
  const obstacle = obstacleTo(workload, session);
  if (obstacle) return rows.map((row) => skipped(row, obstacle));
  try {
    session.workload = workload.name;
    await session.newNotices();
    const before = await session.notices();
    const results = await workload.run(session);
    const inWorkload = workload.simulate ? undefined : noticesBetween(before, await session.notices());
    if (inWorkload && !rows.some((row) => row.provokesNotices)) {
      unprovoked.count += inWorkload.count;
      unprovoked.elapsedMs += inWorkload.elapsedMs;
    }
    return rows.map((row, i) => {
      if (results[i].skipped) return skipped(row, results[i].skipped);
      const notices = results[i].notices ?? results[i].cost?.notices ?? inWorkload;
      return judge(row, { ...results[i], notices: notices?.elapsedMs > 0 ? notices : undefined }, binding);
    });
  } catch (error) {
    console.error(`${workload.name}: ${error.stack}\n${session.tunnel?.relay?.log().slice(-4000) ?? ''}`);
    await session.leave();
    return rows.map((row) => ({ ...row, verdict: 'error', note: error.message.split('\n')[0] }));
  } finally {
    session.closeFlows();
  }
}

/** A single row is too short to show a rate, and gets the benefit of the doubt. The whole run does not. */
function noticesRow(binding) {
  const { count, elapsedMs } = unprovoked;
  const row = {
    workload: 'notices',
    title: 'Notices of lateness over all rows that provoke none',
    unit: 'an hour',
    must: { value: NOTICES_PER_HOUR },
  };
  const note = `${count} in ${(elapsedMs / 60_000).toFixed(1)} minutes`;
  return judge(row, { runs: [(HOUR_MS * count) / elapsedMs], note }, binding);
}

/** Replaces the figures that the repository holds. Those in docs/performance.md are then copied from it by hand. */
function publish(report) {
  const notice = '<!-- Generated: a whole `npm run bench` replaces this file. Do not edit it. -->';
  writeFileSync(new URL('figures.md', import.meta.url), `${notice}\n\n${textOf(report).trimEnd()}\n`);
}

let options;
try {
  options = readArguments();
} catch (error) {
  console.error(`${error.message}\n${USAGE}`);
  process.exit(2);
}
if (options.help) {
  console.log(USAGE);
  process.exit(0);
}
// Leaving by `exit` ends every child and removes every scratch folder.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1));

const { mode, via, program, workloads } = options;
const out = resolve(options.out);
mkdirSync(out, { recursive: true });
const report = {
  date: new Date().toISOString(),
  mode,
  via,
  program,
  machine: await describeMachine(),
  rows: [],
  secondsOf: {},
};
const binding = mode !== 'tiny' && via === 'prifi';
const profiler = options.profile ? new Profiler(join(out, 'profiles'), options.client) : undefined;
const session = await Session.open(PLANS[mode], { via, build: program, profiler });

function record(name, rows) {
  report.rows.push(...rows);
  report.secondsOf[name] = (report.secondsOf[name] ?? 0) + process.uptime() - (report.seconds ?? 0);
  report.seconds = process.uptime();
  for (const row of rows) console.error(`[${report.seconds.toFixed(0).padStart(4)} s] ${progressLine(row)}`);
  writeFileSync(join(out, 'results.json'), `${JSON.stringify(report, undefined, 2)}\n`);
}

for (const workload of workloads) {
  // Nothing can disturb virtual time, so all such workloads start as soon as they can disturb nothing themselves.
  if (workload.simulate || workload.besideSimulators)
    for (const each of workloads) if (!obstacleTo(each, session)) each.simulate?.(session);
  record(workload.name, await rowsOf(workload, session, binding));
}
if (options.whole && unprovoked.elapsedMs > 0) record('notices', [noticesRow(binding)]);
await session.close();

for (const [name, content] of [['results.md', textOf(report)], ...plotsOf(report.rows)])
  writeFileSync(join(out, name), content);
const broke = report.rows.some(({ verdict }) => verdict === 'error');
if (mode === 'full' && via === 'prifi' && options.whole && !program && !profiler && !broke) publish(report);
console.log(options.json ? JSON.stringify(report) : textOf(report));
process.exitCode = broke ? 1 : 0;
