/** The results as Markdown tables, which read well in a terminal too. A figure that is absent stays blank. */
import { HOUR_MS } from '../notices.js';
import { sum } from '../statistics.js';

const number = (value) => (Number.isFinite(value) ? String(Number(value.toPrecision(3))) : '');
const withUnit = (value, unit) => number(value) && `${number(value)}${unit}`;
const BOUNDS = {
  value: (limit, unit) => `${limit} ${unit}`,
  p95: (limit, unit) => `${limit} ${unit} at the 95th`,
  ratio: (limit) => `${limit}×`,
  more: (limit, unit) => `${limit} ${unit} more`,
  within: (limit) => `within ${100 * limit}%`,
};
const target = (limits, unit) =>
  Object.entries(limits ?? {})
    .map(([kind, limit]) => BOUNDS[kind](limit, unit))
    .join(', ');

const noticesOf = ({ notices }) =>
  notices && `${notices.count} ${notices.allowed === undefined ? 'provoked' : `of ${notices.allowed}`}`;

function table(heading, columns, rows) {
  if (rows.length === 0) return '';
  const cells = [
    Object.keys(columns),
    ...rows.map((row) => Object.values(columns).map((cell) => cell(row) ?? '')),
  ];
  const widths = cells[0].map((_, i) => Math.max(...cells.map((line) => line[i].length)));
  cells.splice(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  );
  const lines = cells.map((line) => `| ${line.map((cell, i) => cell.padEnd(widths[i])).join(' | ')} |`);
  return `## ${heading}\n\n${lines.join('\n')}\n\n`;
}

const VERDICTS = {
  aim: 'meets aim',
  must: 'meets must',
  short: 'SHORT',
  late: 'SHORT: notices',
  error: 'ERROR',
  skipped: 'skipped',
};

const FIGURES = {
  Workload: (row) => row.title,
  Median: (row) => withUnit(row.figure?.median, ` ${row.unit}`),
  '95th': (row) => (row.figure?.samples > 1 ? number(row.figure.p95) : ''),
  Baseline: (row) => row.base && `${number(row.base.median)} (${row.baseline})`,
  Ratio: (row) => withUnit(row.ratio, '×'),
  Paper: (row) => row.paper,
  Must: (row) => target(row.must, row.unit),
  Aim: (row) => target(row.aim, row.unit),
  Notices: noticesOf,
  Verdict: (row) => VERDICTS[row.verdict],
};

const SIZING = {
  Group: (row) => row.title,
  'echo ms': (row) => number(row.figure.median),
  'its 95th': ({ sizing }) => number(sizing.echoP95Ms),
  'download Mbit/s': ({ sizing }) => number(sizing.downloadMbps),
  'echo beside it, 95th': ({ sizing }) => number(sizing.busyEchoP95Ms),
  'upload Mbit/s': ({ sizing }) => number(sizing.uploadMbps),
  'links closed': ({ sizing }) => number(sizing.dropped),
  Notices: noticesOf,
};

const perRole = (label, roles, field) =>
  Object.fromEntries(
    roles.map((role) => [`${role} ${label}`, ({ cost }) => number(cost.roles[role]?.[field])]),
  );

const ROLES = ['client', 'relay', 'guard'];
const COSTS = {
  Workload: (row) => row.title,
  ...perRole('CPU %', ROLES, 'corePercent'),
  ...perRole('peak MB', ROLES, 'peakMb'),
  'harness CPU %': ({ cost }) =>
    number(sum(['driver', 'destination'].map((role) => cost.roles[role]?.corePercent ?? 0))),
  'delay layer CPU %': ({ cost }) => number(cost.roles.layer?.corePercent),
  'its lateness ms': ({ cost }) => number(cost.layerLateMs),
  'notices an hour': ({ notices }) => number((HOUR_MS * notices?.count) / notices?.elapsedMs),
  'stolen %': ({ cost }) => cost.stolenPercent?.toFixed(1),
};

const ROUNDS = {
  Workload: (row) => row.title,
  'rounds/s': ({ cost }) => number((1000 * cost.traffic?.rounds) / cost.elapsedMs),
  'round ms': ({ cost }) => number(cost.traffic?.meanRoundMs),
  ...perRole('CPU ms', ROLES, 'cpuMsPerRound'),
  'LAN bytes per useful': ({ cost }) => number(cost.traffic?.lanPerUsefulByte),
  'grants used %': ({ cost }) => number((100 * cost.traffic?.upstreamBytes) / cost.traffic?.slotBytes),
  "a guard's bytes per useful": ({ cost }) => number(cost.traffic?.guardPerUsefulByte),
};

export const progressLine = (row) =>
  [
    row.title,
    FIGURES.Median(row),
    FIGURES['95th'](row) && `(95th: ${FIGURES['95th'](row)})`,
    FIGURES.Ratio(row),
    VERDICTS[row.verdict],
    row.note,
  ]
    .concat(row.notices?.count > 0 && `(notices of lateness: ${noticesOf(row)})`)
    .concat(row.cost?.stolenPercent >= 1 && `(${number(row.cost.stolenPercent)}% of the cores stolen)`)
    .filter(Boolean)
    .join('  ');

export function textOf({ mode, via, program, machine, rows, seconds }) {
  const costed = rows.filter((row) => row.cost);
  const counted = costed.filter((row) => row.cost.roles.client?.cpuMsPerRound !== undefined);
  const grows = (row) => ['clients', 'bare', 'least'].includes(row.point?.series);
  const notes = rows.filter((row) => row.note).map((row) => `- ${row.title}: ${row.note}\n`);
  return [
    `# A ${mode} run through ${program ?? via}\n\n`,
    `${machine.cores} cores of ${machine.processor}, Node ${machine.node}, ${number(seconds)} s. `,
    `Other programs kept ${number(machine.busyBeforePercent)}% of the machine busy before it began.\n\n`,
    mode === 'tiny' ? 'Groups have 3 or 4 clients and times are short, whatever the titles say.\n\n' : '',
    table(
      'Figures',
      FIGURES,
      rows.filter((row) => !row.sizing),
    ),
    table(
      'Sizing',
      SIZING,
      rows.filter((row) => row.sizing),
    ),
    notes.length > 0 ? `${notes.join('')}\n` : '',
    table('Cost of one process of each role', COSTS, costed),
    table(
      'Cost of a round',
      ROUNDS,
      counted.filter((row) => !grows(row)),
    ),
    table(
      'Growth of a round',
      ROUNDS,
      counted.filter(grows).sort((a, b) => a.point.x - b.point.x),
    ),
  ].join('');
}
