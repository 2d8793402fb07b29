/** Line plots as SVG files that need nothing else. Both axes start at zero. */

const [WIDTH, HEIGHT] = [640, 380];
const FRAME = { left: 60, right: 500, top: 50, bottom: 325 };

/** Round numbers from zero to at least `largest`. */
function ticksUpTo(largest) {
  const rough = Math.max(largest, 1) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  return Array.from({ length: Math.ceil(Math.max(largest, 1) / step) + 1 }, (_, i) =>
    Number((i * step).toPrecision(6)),
  );
}

function plot(title, xLabel, lines) {
  const points = lines.flatMap((line) => line.points);
  const [xTicks, yTicks] = [0, 1].map((axis) => ticksUpTo(Math.max(...points.map((point) => point[axis]))));
  const { left, right, top, bottom } = FRAME;
  const x = (value) => Math.round(left + ((right - left) * value) / xTicks.at(-1));
  const y = (value) => Math.round(bottom - ((bottom - top) * value) / yTicks.at(-1));
  const text = (atX, atY, anchor, words, more = '') =>
    `<text x="${atX}" y="${atY}" text-anchor="${anchor}"${more}>${words}</text>`;
  const drawn = lines.flatMap(({ name, colour, dashes = 'none', points }, i) => {
    const stroke = `fill="none" stroke="${colour}" stroke-width="2" stroke-dasharray="${dashes}"`;
    return [
      `<polyline points="${points.map(([a, b]) => `${x(a)},${y(b)}`).join(' ')}" ${stroke}/>`,
      ...points.map(([a, b]) => `<circle cx="${x(a)}" cy="${y(b)}" r="3" fill="${colour}"/>`),
      `<path d="M${right + 12} ${top + 20 * i}h20" ${stroke}/>`,
      text(right + 38, top + 20 * i + 4, 'start', name),
    ];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" font-family="sans-serif" font-size="12" role="img">`,
    `<title>${title}</title><rect width="100%" height="100%" fill="white"/>`,
    text(left, 26, 'start', title, ' font-size="15" font-weight="bold"'),
    ...yTicks.map(
      (tick) =>
        `<path d="M${left} ${y(tick)}H${right}" stroke="#ddd"/>${text(left - 8, y(tick) + 4, 'end', tick)}`,
    ),
    ...xTicks.map((tick) => text(x(tick), bottom + 18, 'middle', tick)),
    text((left + right) / 2, bottom + 42, 'middle', xLabel),
    text(-(top + bottom) / 2, 18, 'middle', 'Round trip (ms)', ' transform="rotate(-90)"'),
    ...drawn,
    '</svg>\n',
  ].join('\n');
}

const PLOTS = {
  clients: ['Echo latency against the size of the group', 'Clients'],
  loss: ['Echo latency against loss', 'Broadcast datagrams lost (%)'],
};

/** File names with their content, for each series that has at least two points. */
export function plotsOf(rows) {
  return Object.entries(PLOTS).flatMap(([series, [title, xLabel]]) => {
    const along = rows.filter((row) => row.point?.series === series).sort((a, b) => a.point.x - b.point.x);
    if (along.length < 2) return [];
    const points = (pick) => along.map((row) => [row.point.x, pick(row)]);
    const lines = [
      { name: '95th percentile', colour: '#d55e00', dashes: '6 4', points: points((row) => row.figure.p95) },
      { name: 'median', colour: '#0072b2', points: points((row) => row.figure.median) },
      { name: along[0].baseline, colour: '#777', dashes: '2 3', points: points((row) => row.base.median) },
    ];
    return [[`latency-${series}.svg`, plot(title, xLabel, lines)]];
  });
}
