/** A made-up situation for each state of the member's page and of a private browser's, and a way to show them. */
import type { Browser, Page } from 'playwright-core';
import type { WebSocket } from 'ws';
import { Keys } from '../src/cli/page/keys.js';
import { memberView, type Situation } from '../src/cli/page/member-view.js';
import { privateView } from '../src/cli/page/private-view.js';
import { servePage } from '../src/cli/page/server.js';
import type { FailedRequest, FeedReport } from '../src/node/feed.js';
import type { ClientStatus, PersonaStatus } from '../src/node/status.js';

export const BROWSER = 'browser-3c94f2';

export const persona = (name: string, more: Partial<PersonaStatus> = {}): PersonaStatus => ({
  name,
  kind: name === 'default' ? 'default' : name.startsWith('browser-') ? 'command' : 'named',
  state: 'ready',
  anonymitySet: 12,
  ageSeconds: 0,
  lateRounds: 0,
  warnings: more.warningCauses ?? [],
  ...more,
});

/** The default persona comes first, and gives the client its state. */
export function report(
  personas: PersonaStatus[],
  more: Partial<ClientStatus> = {},
  failures: FailedRequest[] = [],
): FeedReport {
  const [{ state, cause }] = personas as [PersonaStatus];
  const data = { bytes: 41e6, seconds: 10_800 };
  const status = {
    state,
    cause,
    personas,
    name: 'laptop-7',
    group: 'newsroom',
    members: 12,
    warnings: [],
    data,
    ...more,
  };
  return { status: status as ClientStatus, failures };
}

export const stuck = (
  state: PersonaStatus['state'],
  cause: string,
  more?: Partial<ClientStatus>,
): FeedReport =>
  report(
    ['default', BROWSER].map((name) => persona(name, { state, cause })),
    more,
  );

const failed = (
  host: string,
  failure: FailedRequest['failure'],
  more?: Partial<FailedRequest>,
): FailedRequest => ({
  ...{ persona: BROWSER, port: 443, count: 1, ageSeconds: 5 },
  ...{ host, failure, ...more },
});
const browsing = [persona('default'), persona(BROWSER, { anonymitySet: 9, ageSeconds: 1500 })];
const FAILURES = [
  failed('exmaple.org', 'host-unreachable'),
  failed('mail.example.org', 'refused-by-policy', {
    port: 25,
    count: 3,
    ageSeconds: 200,
    persona: 'default',
  }),
  failed('example.org', 'not-ready', { cause: 'below-floor', ageSeconds: 600 }),
];
const atFloor = report([
  persona('default'),
  persona(BROWSER, { anonymitySet: 3, ageSeconds: 7400, warningCauses: ['at-floor'] }),
]);
const change: Situation['change'] = {
  id: '1',
  title: 'Your administrator has changed the guards',
  why: 'Guards are servers outside your network. You stay hidden as long as one of them is honest, so none is removed unless you agree.',
  rows: [
    ['Removed', 'guard-2', 'guard-2.example.org:7610'],
    ['Stays', 'guard-1', 'guard-1.example.org:7610'],
  ],
  advice: 'Ask your administrator.',
};

const member = (client: Situation['client'], more?: Partial<Situation>): string =>
  memberView({ client, keepsBookmarks: false, ...more }).source;

/** The heading that each must show, and its markup. */
export const STATES: Record<string, readonly [heading: string, markup: string]> = {
  welcome: ['Welcome to PriFi', member('not-joined')],
  'bad-invitation': [
    'Welcome to PriFi',
    member('not-joined', {
      outcome: { good: false, words: ['The invitation is cut short.', 'Copy all of it.'] },
    }),
  ],
  joining: ['Joining your group', member('joining')],
  off: ['PriFi is off', member('not-running')],
  connecting: ['Connecting', member('starting')],
  silent: ['You are not protected', member('silent')],
  on: ['PriFi is on', member(report(browsing))],
  failures: ['PriFi is on', member(report(browsing, {}, FAILURES), { keepsBookmarks: true })],
  warning: ['PriFi is on, with a warning', member(atFloor)],
  'cut-off': [
    'PriFi is on, with a warning',
    member(
      report([
        persona('default', { state: 'holding', cause: 'cooling-down', waitSeconds: 75 }),
        persona('mail'),
      ]),
    ),
  ],
  'too-few': [
    'You are not protected',
    member(
      stuck('waiting', 'below-floor', {
        members: 2,
        reason: 'You would be hidden among 2, below your floor of 3.',
      }),
    ),
  ],
  consent: [
    'PriFi needs your consent',
    member(stuck('waiting', 'needs-consent', { members: 0 }), { change }),
  ],
  finishing: ['Finishing', member(stuck('stopped', 'finishing', { leavingInSeconds: 200 }))],
  private: [
    'This browser is private',
    privateView(report(browsing, {}, FAILURES.slice(0, 1)), BROWSER).source,
  ],
  'private-connecting': ['Connecting', privateView(undefined, BROWSER).source],
  'private-warning': ['This browser is private', privateView(atFloor, BROWSER).source],
  'private-stopped': [
    'Nothing can load just now',
    privateView(stuck('waiting', 'guard-away'), BROWSER).source,
  ],
};

export interface Stage {
  readonly page: Page;
  /** Resolves once the page has it. */
  show(markup: string): Promise<void>;
  close(): void;
}

/** The real server and scripts, with no client behind them. */
export async function openStage(browser: Browser): Promise<Stage> {
  const keys = new Keys();
  let admit!: (viewer: WebSocket) => void;
  const admitted = new Promise<WebSocket>((resolve) => (admit = resolve));
  const server = await servePage(keys, admit);
  const page = await browser.newPage();
  await page.goto(`${server.origin}/#${keys.key}`);
  const viewer = await admitted;
  let shown = 0;
  return {
    page,
    async show(markup) {
      viewer.send(JSON.stringify({ markup: `${markup}<span hidden data-shown="${++shown}"></span>` }));
      await page.locator(`[data-shown="${shown}"]`).waitFor({ state: 'attached' });
    },
    close: () => server.close(),
  };
}
