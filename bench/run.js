/** Runs the chosen workloads. One that breaks is reported as such, and the next gets a fresh network. */
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { plotsOf } from './report/plot.js';
import { progressLine, textOf } from './report/text.js';
import { judge } from './report/verdict.js';
import { Session } from './session.js';
import { sum } from './statistics.js';
import { PLANS, select, WORKLOADS } from './table.js';

const USAGE = `Usage: npm run bench -- [NAME...] [--quick | --tiny] [--via ssh | --via PORT] [--program FILE] [--out DIR] [--json]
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

/** The table of costs has the notices of a row whose traffic was metered. Any other row gets its workload's in its note. */
function withNotices(result, count) {
  if (result.cost?.traffic || !Number.isFinite(count)) return result;
  const notices = `notices of lateness in the whole workload: ${count}`;
  return { ...result, note: result.note ? `${result.note}; ${notices}` : notices };
}

async function rowsOf(workload, session, binding) {
  const rows = workload.rows.map((row) => ({ workload: workload.name, ...row }));
  const skipped = (row, note) => ({ ...row, verdict: 'skipped', note });
  if (workload.onlyPrifi && session.via !== 'prifi') return rows.map((row) => skipped(row, 'it needs PriFi'));
  if (workload.onlyThisBuild && session.build) return rows.map((row) => skipped(row, 'it needs this build'));
  if (workload.needsUdp && session.via === 'ssh')
    return rows.map((row) => skipped(row, 'ssh carries no UDP'));
  try {
    const notices = await session.watchNotices();
    const results = await workload.run(session);
    const inWorkload = await notices();
    return rows.map((row, i) =>
      results[i].skipped
        ? skipped(row, results[i].skipped)
        : judge(row, withNotices(results[i], inWorkload), binding),
    );
  } catch (error) {
    console.error(`${workload.name}: ${error.stack}\n${session.tunnel?.relay?.log().slice(-4000) ?? ''}`);
    await session.leave();
    return rows.map((row) => ({ ...row, verdict: 'error', note: error.message.split('\n')[0] }));
  } finally {
    session.closeFlows();
  }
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

const { mode, via, program, out } = options;
mkdirSync(out, { recursive: true });
const report = {
  date: new Date().toISOString(),
  mode,
  via,
  program,
  machine: await describeMachine(),
  rows: [],
};
const session = await Session.open(PLANS[mode], via, program);
for (const workload of options.workloads) {
  const rows = await rowsOf(workload, session, mode !== 'tiny' && via === 'prifi');
  report.rows.push(...rows);
  report.seconds = process.uptime();
  for (const row of rows) console.error(`[${report.seconds.toFixed(0).padStart(4)} s] ${progressLine(row)}`);
  writeFileSync(join(out, 'results.json'), `${JSON.stringify(report, undefined, 2)}\n`);
}
await session.close();

for (const [name, content] of [['results.md', textOf(report)], ...plotsOf(report.rows)])
  writeFileSync(join(out, name), content);
const broke = report.rows.some(({ verdict }) => verdict === 'error');
if (mode === 'full' && via === 'prifi' && options.whole && !program && !broke) publish(report);
console.log(options.json ? JSON.stringify(report) : textOf(report));
process.exitCode = broke ? 1 : 0;
