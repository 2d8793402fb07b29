/** What the member's page knows, and what its buttons do. */
import { existsSync } from 'node:fs';
import { messageOf, RunError, UserError } from '../../config/errors.js';
import { groupPath } from '../../config/home/group-store.js';
import { askAside } from '../../node/control-requests.js';
import { isRunning } from '../../node/control-socket.js';
import type { FeedState } from '../../node/feed.js';
import { keepsBookmarks, setBookmarks } from '../browser/bookmarks.js';
import { waitingChange, type Change } from '../consent.js';
import { runPrifi, startService } from './commands.js';
import { desktopEnvironment } from './desktop.js';
import type { Situation } from './member-view.js';
import { labelOf, WAS_CLOSED, type Words } from './words.js';

/** How long a client may take to say its first word, before the page offers to start it again. */
const START_MS = 60_000;
/** A second press within this time is a double click. */
const BROWSER_EVERY_MS = 1500;
const GOOD_NEWS_MS = 8000;

export class Desk {
  /** The variables that lead to the desktop of the last `prifi open`. */
  session: NodeJS.ProcessEnv = {};
  private feed: FeedState | undefined;
  private change: Change | undefined;
  private outcome: (Situation['outcome'] & { readonly until: number }) | undefined;
  private joining = false;
  private startingUntil = 0;
  private browserAt = -Infinity;

  constructor(
    private readonly dir: string,
    readonly changed: () => void,
  ) {}

  situation(): Situation {
    const { feed, change, outcome, dir } = this;
    const now = performance.now();
    const rest = {
      change,
      keepsBookmarks: keepsBookmarks(dir),
      outcome: outcome && now < outcome.until ? outcome : undefined,
    };
    if (this.joining) return { ...rest, client: 'joining' };
    if (feed !== undefined && feed !== 'not-running') return { ...rest, client: feed };
    if (!this.hasJoined) return { ...rest, client: 'not-joined' };
    return { ...rest, client: feed === undefined || now < this.startingUntil ? 'starting' : feed };
  }

  async observe(feed: FeedState): Promise<void> {
    this.feed = feed;
    if (feed !== 'not-running') this.startingUntil = 0;
    this.change =
      typeof feed === 'string'
        ? undefined
        : await waitingChange(this.dir, feed.status).catch(() => undefined);
    this.changed();
  }

  /** Never rejects: what goes wrong is shown. */
  async press(action: unknown, value: string): Promise<void> {
    this.outcome = undefined;
    try {
      await this.perform(action, value);
    } catch (error) {
      const words: Words =
        error instanceof UserError ? [error.problem, error.nextStep] : [messageOf(error), 'Try again.'];
      this.outcome = { good: false, words, until: Infinity };
    }
    this.changed();
  }

  private get hasJoined(): boolean {
    return existsSync(groupPath(this.dir));
  }

  private say(...words: Words): void {
    this.outcome = { good: true, words, until: performance.now() + GOOD_NEWS_MS };
    this.changed();
  }

  private async perform(action: unknown, value: string): Promise<void> {
    const { dir } = this;
    if (action === 'start') await this.start();
    else if (action === 'join') await this.join(value);
    else if (action === 'browser') await this.openBrowser();
    else if (action === 'accept') await this.accept(value);
    else if (action === 'finish') await askAside(dir, 'finish');
    else if (action === 'bookmarks') setBookmarks(dir, value === 'keep');
    else if (action === 'renew') {
      await askAside(dir, 'renew-persona', value);
      this.say(`${labelOf(value)}: starting afresh.`, 'This takes a few seconds.');
    }
  }

  private async start(): Promise<void> {
    if (!this.hasJoined || performance.now() < this.startingUntil) return;
    this.startingUntil = performance.now() + START_MS;
    this.changed();
    if ((await isRunning(this.dir)) || (await startService(this.dir))) return;
    await runPrifi('client', this.dir, process.env).finally(() => (this.startingUntil = 0));
  }

  private async join(invitation: string): Promise<void> {
    if (this.joining) return;
    this.joining = true;
    this.changed();
    try {
      const { joinByInvitation } = await import('../../node/join-by-invitation.js');
      const { group, name } = await joinByInvitation(this.dir, invitation);
      const joined = `You have joined ${group.name} as ${name}.`;
      if (await isRunning(this.dir))
        this.say(joined, 'If PriFi does not connect, finish and leave, and start it again.');
      else this.say(joined, 'PriFi is starting.');
    } finally {
      this.joining = false;
    }
    await this.start();
  }

  private async openBrowser(): Promise<void> {
    if (performance.now() - this.browserAt < BROWSER_EVERY_MS) return;
    this.browserAt = performance.now();
    this.say('A private browser is opening.', 'It has a dark green frame.');
    await runPrifi('browser', this.dir, await desktopEnvironment(this.session)).catch((error: unknown) => {
      // The command has the reason in a terminal's words, and the page shows the client's state in its own.
      if (!(error instanceof RunError && error.problem.startsWith(WAS_CLOSED))) throw error;
      const { feed } = this;
      if (typeof feed === 'object' && feed.status.leavingInSeconds !== undefined) return;
      throw new RunError(
        'A private browser was closed, because it could no longer be hidden well.',
        'Open a new one when PriFi is on.',
      );
    });
  }

  private async accept(id: string): Promise<void> {
    const { change } = this;
    if (change?.id !== id)
      throw new RunError('That change is no longer the one that waits.', 'Read this page again.');
    await change.take();
    this.say(
      'You have accepted the change.',
      'PriFi goes on by itself, once enough of the others are there.',
    );
  }
}
