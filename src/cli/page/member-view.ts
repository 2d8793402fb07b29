/** The member's page, as a function of what is known. `assets/page/member.js` reports each `data-action` that is pressed. */
import type { FailedRequest, FeedReport, FeedState } from '../../node/feed.js';
import type { ClientStatus, PersonaStatus } from '../../node/status.js';
import { html, type Markup } from '../../system/markup.js';
import type { Change } from '../consent.js';
import { banner, crowd, failureList, note, NOTHING } from './parts.js';
import { amount, DO_NOT_GO_AROUND, duration, isBrowser, isInUse, isWorking, labelOf } from './words.js';
import { needsInvitation, warningsOf, wordsFor, type Words } from './words.js';

export interface Situation {
  readonly client: FeedState | 'not-joined' | 'joining' | 'starting';
  readonly change?: Omit<Change, 'take'> | undefined;
  readonly keepsBookmarks: boolean;
  /** What became of the latest button. */
  readonly outcome?: { readonly good: boolean; readonly words: Words } | undefined;
}

/** A rate from a shorter time would mostly count the start. */
const RATE_AFTER_SECONDS = 120;

interface Button {
  readonly action: string;
  readonly value?: string;
  readonly style?: 'primary';
  /** Asked in a dialog first. */
  readonly question?: string;
  /** Read out after the label, where several buttons have the same. */
  readonly about?: string;
}

const button = (label: string, { action, value = '', style, question = '', about }: Button): Markup =>
  html`<button
    type="button"
    id="${action}-${value}"
    class="${style ?? ''}"
    aria-label="${about ? `${label}: ${about}` : label}"
    data-action="${action}"
    data-value="${value}"
    data-question="${question}"
  >
    ${label}
  </button>`;

const buttons = (...each: Markup[]): Markup => html`<div class="buttons">${each}</div>`;

const OPEN_BROWSER = button('Open a private browser', { action: 'browser', style: 'primary' });
const FINISH = button('Finish and leave', {
  action: 'finish',
  question:
    'Your private browsers close now. PriFi stays for 2 to 5 minutes more, so keep this computer awake and on the network.',
});

const INVITATION = html`<section id="join" class="card">
  <label for="invitation">Your invitation</label>
  <textarea
    id="invitation"
    rows="4"
    maxlength="8000"
    spellcheck="false"
    autocomplete="off"
    autocapitalize="off"
    aria-describedby="join-help"
  ></textarea>
  <p id="join-help" class="fine">
    Use only one that you are sure came from your administrator, since it decides whom PriFi trusts. You must
    be on your group's network.
  </p>
  ${buttons(button('Join', { action: 'join', style: 'primary' }))}
</section>`;

function headline(status: ClientStatus, asks: boolean): Markup {
  const { leavingInSeconds, cause, personas, state } = status;
  if (leavingInSeconds !== undefined)
    return banner(
      'calm',
      'Finishing',
      wordsFor('finishing'),
      html`<p>It leaves in <strong>${duration(leavingInSeconds)}</strong>.</p>`,
    );
  if (asks)
    return banner('warn', 'PriFi needs your consent', [
      'Nothing is carried until you accept the change below.',
    ]);
  if (!isWorking(status)) {
    const words = wordsFor(cause);
    if (state === 'joining' && words === wordsFor('connecting')) return banner('calm', 'Connecting', words);
    return banner('bad', 'You are not protected', [...words, DO_NOT_GO_AROUND], buttons(FINISH));
  }
  const scope = 'Only what you do in a private browser is hidden, and not what you do in this window.';
  const troubled = personas.some(
    (each) =>
      each.state === 'holding' || (isInUse(each) && (each.state !== 'ready' || each.warnings.length > 0)),
  );
  return troubled
    ? banner(
        'warn',
        'PriFi is on, with a warning',
        [scope, 'See below what needs your attention.'],
        buttons(OPEN_BROWSER, FINISH),
      )
    : banner('good', 'PriFi is on', [scope], buttons(OPEN_BROWSER, FINISH));
}

function consent({ title, why, rows, advice, id }: Omit<Change, 'take'>): Markup {
  const items = rows.map(
    ([what, name, detail]) =>
      html`<li>
        <div>
          <strong>${what}: <bdi>${name}</bdi></strong>
          <p class="fine">${detail}</p>
        </div>
      </li>`,
  );
  return html`<section id="consent" class="card" aria-labelledby="consent-title">
    <h2 id="consent-title">${title}</h2>
    <p>${why}</p>
    <ul class="rows">
      ${items}
    </ul>
    ${buttons(button('Accept the change', { action: 'accept', value: id, style: 'primary', question: advice }))}
  </section>`;
}

function personaRow(persona: PersonaStatus): Markup {
  const { name, kind, state, waitSeconds, ageSeconds } = persona;
  const label = labelOf(name);
  const question =
    'Its connections close now. Close the programs that used it too: their cookies and logins would tie what you do next to what you did.';
  const about = [
    name === 'default' ? 'Programs that were set up to use PriFi.' : '',
    state !== 'ready' ? '' : ageSeconds > 0 ? `In use for ${duration(ageSeconds)}.` : 'Not used yet.',
    waitSeconds === undefined ? '' : `It goes on in ${duration(waitSeconds)}.`,
    isBrowser(persona) ? 'Close it to start afresh.' : '',
  ];
  return html`<li id="persona-${name}">
    <div>
      <h3><bdi>${label}</bdi></h3>
      ${state === 'ready' ? crowd(persona) : note(state === 'joining' ? 'calm' : 'bad', wordsFor(persona.cause))}
      ${warningsOf(persona).map((words) => note('warn', words))}
      <p class="fine">${about.join(' ')}</p>
    </div>
    ${kind === 'command' ? NOTHING : button('Start afresh', { action: 'renew', value: name, question, about: label })}
  </li>`;
}

function personaList(status: ClientStatus): Markup {
  // While nothing is carried, the headline has the one cause. A cool-down goes on all the same.
  const shown = status.personas.filter((each) => isWorking(status) || each.waitSeconds !== undefined);
  if (shown.length === 0) return NOTHING;
  const browsersFirst = [...shown.filter(isBrowser), ...shown.filter((each) => !isBrowser(each))];
  return html`<section id="personas" aria-labelledby="personas-title">
    <h2 id="personas-title">What PriFi hides</h2>
    <ul class="card rows">
      ${browsersFirst.map(personaRow)}
    </ul>
  </section>`;
}

function facts(
  { group, name, members, data, reason, warnings, personas }: ClientStatus,
  keepsBookmarks: boolean,
): Markup {
  const rate =
    data && data.seconds >= RATE_AFTER_SECONDS
      ? `, about ${amount((3600 * data.bytes) / data.seconds)} an hour`
      : '';
  const bookmarks = keepsBookmarks
    ? button('Forget bookmarks', {
        action: 'bookmarks',
        value: 'forget',
        question: 'The bookmarks of your private browsers are deleted, and no more are kept.',
      })
    : button('Keep bookmarks', { action: 'bookmarks', value: 'keep' });
  const general = warnings.filter((warning) => !personas.some((each) => each.warnings.includes(warning)));
  return html`<section id="facts" aria-labelledby="facts-title">
    <h2 id="facts-title">This computer</h2>
    <ul class="card rows">
      <li>
        <div>
          <h3>Group</h3>
          <p>
            You are <bdi>${name}</bdi> in
            <bdi>${group}</bdi>.${members > 0 ? ` ${members} members are online.` : ''}
          </p>
        </div>
      </li>
      <li>
        <div>
          <h3>Data used</h3>
          <p>${amount(data?.bytes ?? 0)} in ${duration(data?.seconds ?? 0)}${rate}.</p>
          <p class="fine">
            PriFi uses data even while you do nothing. That is what hides you and the others.
          </p>
        </div>
      </li>
      <li>
        <div>
          <h3>Bookmarks</h3>
          <p>
            ${keepsBookmarks ? 'They are kept on this computer. Cookies and history never are.' : 'A private browser forgets them when it closes.'}
          </p>
        </div>
        ${bookmarks}
      </li>
      ${general.map((warning) => html`<li><p class="note warn">${warning}</p></li>`)}
      ${
        reason === undefined
          ? NOTHING
          : html`<li>
              <details>
                <summary>Details for your administrator</summary>
                <p>${reason}</p>
              </details>
            </li>`
      }
    </ul>
  </section>`;
}

const siteOf = ({ host, port, persona }: FailedRequest): Markup =>
  html`<h3>
    <bdi>${host}${port === 443 || port === 80 ? '' : `:${port}`}</bdi>
    <small><bdi>${labelOf(persona)}</bdi></small>
  </h3>`;

function running({ status, failures }: FeedReport, { change, keepsBookmarks }: Situation): Markup[] {
  return [
    headline(status, change !== undefined),
    change ? consent(change) : NOTHING,
    needsInvitation(status) ? INVITATION : NOTHING,
    personaList(status),
    failureList(
      failures,
      siteOf,
      'This list is never saved. Each line goes after 15 minutes, or when you start afresh.',
    ),
    facts(status, keepsBookmarks),
  ];
}

function sections(situation: Situation): Markup[] {
  const { client } = situation;
  switch (client) {
    case 'not-joined':
      return [
        banner('calm', 'Welcome to PriFi', ['Paste the invitation that your administrator sent you.']),
        INVITATION,
      ];
    case 'joining':
      return [banner('calm', 'Joining your group', ['This takes a few seconds.']), INVITATION];
    case 'starting':
      return [banner('calm', 'Connecting', wordsFor('connecting'))];
    case 'not-running':
      return [
        banner(
          'bad',
          'PriFi is off',
          [wordsFor(client)[1]],
          buttons(button('Start PriFi', { action: 'start', style: 'primary' })),
        ),
      ];
    case 'silent':
      return [banner('bad', 'You are not protected', [...wordsFor('no-answer'), DO_NOT_GO_AROUND])];
    default:
      return running(client, situation);
  }
}

export function memberView(situation: Situation): Markup {
  const [top = NOTHING, ...rest] = sections(situation);
  const { outcome } = situation;
  return html`${top}
    <div id="outcome" role="alert">
      ${outcome ? note(outcome.good ? 'good' : 'bad', outcome.words) : NOTHING}
    </div>
    ${rest}`;
}
