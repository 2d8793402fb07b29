/** The pieces that the member's page and a private browser's page share. */
import { readFileSync } from 'node:fs';
import type { FailedRequest } from '../../node/feed.js';
import type { PersonaStatus } from '../../node/status.js';
import { html, Markup } from '../../system/markup.js';
import { duration, whyItFailed, type Words } from './words.js';

export type Tone = 'good' | 'warn' | 'bad' | 'calm';

const MOST_FIGURES = 24;
export const NOTHING = html``;

export const asset = (name: string): string =>
  readFileSync(new URL(`../../../assets/${name}`, import.meta.url), 'utf8');

/** Each tone has a shape too, for those who do not see its colour. */
const SIGNS: Record<Tone, string> = {
  good: 'M15 25l6 6 12-13',
  warn: 'M24 14v12m0 7v.5',
  bad: 'M17 17l14 14m0-14L17 31',
  calm: 'M15 24h.5m8.25 0h.5m8.25 0h.5',
};

/** A screen reader announces the words when they change, so `more` takes whatever counts up or down. */
export const banner = (tone: Tone, title: string, lines: readonly string[], more = NOTHING): Markup =>
  html`<section id="banner" class="banner ${tone}">
    <svg viewBox="0 0 48 48" aria-hidden="true">
      <circle cx="24" cy="24" r="23" />
      <path d="${SIGNS[tone]}" />
    </svg>
    <div>
      <div role="status">
        <h1>${title}</h1>
        ${lines.map((line) => html`<p>${line}</p>`)}
      </div>
      ${more}
    </div>
  </section>`;

export function crowd({ anonymitySet }: PersonaStatus): Markup {
  const figures = Array.from({ length: Math.min(anonymitySet, MOST_FIGURES) }, () => html`<i></i>`);
  return html`<p class="crowd">
    <span aria-hidden="true">${figures}</span>
    <span>Hidden among at most <strong>${anonymitySet} people</strong>, you included</span>
  </p>`;
}

export const note = (tone: Tone, [what, whatToDo]: Words): Markup =>
  html`<p class="note ${tone}"><strong>${what}</strong> ${whatToDo}</p>`;

export function failureList(
  failures: readonly FailedRequest[],
  titleOf: (failure: FailedRequest) => Markup,
  footnote: string,
): Markup {
  if (failures.length === 0) return NOTHING;
  const items = failures.map((each) => {
    const when = each.ageSeconds < 60 ? 'Just now' : `${duration(Math.max(90, each.ageSeconds))} ago`;
    return html`<li>
      <div>
        ${titleOf(each)}
        <p>${whyItFailed(each)}</p>
      </div>
      <small>${when}${each.count > 1 ? `, ${each.count} times` : ''}</small>
    </li>`;
  });
  return html`<section id="failures" aria-labelledby="failures-title">
    <h2 id="failures-title">What did not load</h2>
    <ul class="card rows">
      ${items}
    </ul>
    <p class="fine">${footnote}</p>
  </section>`;
}

/** All that a page is before its script fills `main`. It is the same in every state. */
export function shell(kind: 'member' | 'private', title: string, policy = NOTHING): string {
  const icon = asset('prifi.svg');
  const page = html`<html lang="en" class="${kind}">
    <head>
      <meta charset="utf-8" />
      ${policy}
      <meta name="viewport" content="width=device-width, initial-scale=1" />
      <meta name="referrer" content="no-referrer" />
      <title>${title}</title>
      <link rel="icon" href="data:image/svg+xml,${encodeURIComponent(icon)}" />
      <link rel="stylesheet" href="page.css" />
      <script defer src="update.js"></script>
      <script defer src="${kind}.js"></script>
    </head>
    <body>
      <header><span aria-hidden="true">${new Markup(icon)}</span>${title}</header>
      <main tabindex="-1"><noscript>This page needs JavaScript.</noscript></main>
    </body>
  </html>`;
  return `<!doctype html>${page.source}`;
}
