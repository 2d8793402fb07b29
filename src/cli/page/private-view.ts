/**
 * A private browser's own page. It may be seen over a shoulder or in a screenshot, and it passes through the browser's
 * profile. So it is made of one persona's figures and fixed words: no member, group, other persona or destination.
 */
import type { FeedState } from '../../node/feed.js';
import { html, type Markup } from '../../system/markup.js';
import { banner, crowd, failureList, note, NOTHING } from './parts.js';
import { DO_NOT_GO_AROUND, warningsOf, wordsFor } from './words.js';

const ADVICE = html`<section id="advice" aria-labelledby="advice-title">
  <h2 id="advice-title">Good to know</h2>
  <ul class="card rows">
    <li>
      <div>
        <h3>Logging in tells a site who you are</h3>
        <p>It also ties your name to all else in this browser. Open another private browser for that.</p>
      </div>
    </li>
    <li>
      <div>
        <h3>Your network sees which sites are visited</h3>
        <p>It does not see by whom. Use addresses that begin with https, so that it cannot read the pages.</p>
      </div>
    </li>
    <li>
      <div>
        <h3>Close this browser to start afresh</h3>
        <p>Its history and cookies go with it. Open what you download only while you are offline.</p>
      </div>
    </li>
  </ul>
</section>`;

const stopped = (cause: string | undefined): Markup =>
  banner('bad', 'Nothing can load just now', [...wordsFor(cause), DO_NOT_GO_AROUND]);

const CONNECTING = html`${banner('calm', 'Connecting', wordsFor('connecting'))}${ADVICE}`;

/** `feed` is undefined until the client has said something. */
export function privateView(feed: FeedState | undefined, name: string): Markup {
  if (feed === 'silent' || feed === 'not-running') return stopped(feed === 'silent' ? 'no-answer' : feed);
  const persona = feed?.status.personas.find((each) => each.name === name);
  if (
    !feed ||
    !persona ||
    (persona.state === 'joining' && wordsFor(persona.cause) === wordsFor('connecting'))
  )
    return CONNECTING;
  const warnings = warningsOf(persona);
  const more = html`${crowd(persona)}
    <div role="alert">${warnings.map((words) => note('warn', words))}</div>`;
  const top =
    persona.state === 'ready'
      ? banner(
          warnings.length > 0 ? 'warn' : 'good',
          'This browser is private',
          ['Your network cannot tell which of you is using it.'],
          more,
        )
      : stopped(persona.cause);
  const failures = feed.failures.filter((each) => each.persona === name);
  return html`${top}${failureList(failures, () => NOTHING, 'Open PriFi from your applications to see which sites these were.')}${ADVICE}`;
}
