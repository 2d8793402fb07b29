/** A line plot of the trend, as SVG. Its scale starts at zero, and a missing value breaks the line. */
import { html, type Markup } from '../../system/markup.js';
import { TREND_MS, type Sample } from './trend.js';

export interface Series {
  /** Also its class in the style sheet. */
  readonly field: Exclude<keyof Sample, 'time'>;
  readonly label: string;
}

const [LEFT, RIGHT, TOP, BOTTOM] = [72, 516, 10, 160];

/** The least of 1, 2 or 5 times a power of ten that holds the value. */
function ceiling(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 5].find((step) => step * power >= value) ?? 10);
}

export function plot(
  title: string,
  samples: readonly Sample[],
  series: readonly Series[],
  format: (value: number) => string,
): Markup {
  const latest = samples.at(-1);
  const most = ceiling(
    Math.max(1, ...series.flatMap(({ field }) => samples.map((each) => each[field] ?? 0))),
  );
  const x = (age: number): string => (RIGHT - (age / TREND_MS) * (RIGHT - LEFT)).toFixed(1);
  const y = (value: number): string => (BOTTOM - (value / most) * (BOTTOM - TOP)).toFixed(1);

  const line = ({ field }: Series): Markup => {
    const steps = samples.map(({ time, [field]: value }, i) => {
      if (value === undefined) return '';
      const point = `${x((latest?.time ?? time) - time)} ${y(value)}`;
      return samples[i - 1]?.[field] === undefined ? `M${point}h0` : `L${point}`;
    });
    return html`<path class="${field}" d="${steps.join('')}" />`;
  };
  const legend = ({ field, label }: Series): Markup => {
    const value = latest?.[field];
    return html`<span class="key ${field}"
      >${label} <b>${value === undefined ? '–' : format(value)}</b></span
    >`;
  };
  const level = (value: number): Markup =>
    html`<line x1="${LEFT}" x2="${RIGHT}" y1="${y(value)}" y2="${y(value)}" />
      <text x="${LEFT - 8}" y="${y(value)}" dy="4" text-anchor="end">${format(value)}</text>`;
  const tick = (age: number, anchor: string): Markup =>
    html`<text x="${x(age)}" y="${BOTTOM + 18}" text-anchor="${anchor}"
      >${age ? `${age / 1000} s ago` : 'now'}</text
    >`;

  return html`<section>
    <header>
      <h2>${title}</h2>
      ${series.map(legend)}
    </header>
    <svg viewBox="0 0 520 184" role="img" aria-label="${title}">
      ${[0, most / 2, most].map(level)}
      ${[tick(TREND_MS, 'start'), tick(TREND_MS / 2, 'middle'), tick(0, 'end')]} ${series.map(line)}
    </svg>
  </section>`;
}
