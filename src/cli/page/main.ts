/**
 * The process of a home's page and notifications. There is one for each home. It stays while the client runs, the
 * process that started it lives, or somebody is looking, so that it can still say that the client has gone.
 */
import { existsSync } from 'node:fs';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { WebSocket } from 'ws';
import { isTable } from '../../config/parse/values.js';
import { readLine } from '../../node/control-requests.js';
import { claimHome, dialHome, isRunning, runFolder, type Claim } from '../../node/control-socket.js';
import { followFeed } from '../../node/feed.js';
import { Alerts } from './alerts.js';
import { Desk } from './desk.js';
import { notifyFor, sessionOf } from './desktop.js';
import { Keys } from './keys.js';
import { memberView } from './member-view.js';
import { LINE, PAGE, type PageRequest } from './page-process.js';
import { servePage } from './server.js';

const LOOK_MS = 500;

const [, , dir = ''] = process.argv;
const parent = { lives: true };
process.stdin
  .on('error', () => undefined)
  .on('close', () => (parent.lives = false))
  .resume();

const keys = new Keys();
/** Each with what it was last sent. */
const viewers = new Map<WebSocket, string>();
const desk = new Desk(dir, () => {
  if (viewers.size === 0) return;
  const message = JSON.stringify({ markup: memberView(desk.situation()).source });
  for (const [viewer, sent] of viewers) {
    // One that is behind gets a later state.
    if (sent === message || viewer.bufferedAmount > 0) continue;
    viewers.set(viewer, message);
    viewer.send(message);
  }
});

const { origin } = await servePage(keys, (viewer) => {
  viewers.set(
    viewer.on('close', () => viewers.delete(viewer)),
    '',
  );
  viewer.on('message', (data: Buffer) => {
    try {
      const message: unknown = JSON.parse(data.toString());
      if (isTable(message) && typeof message.value === 'string')
        void desk.press(message.action, message.value);
    } catch {
      viewer.terminate();
    }
  });
  desk.changed();
});

const isWatched = (): boolean => viewers.size > 0 || keys.isExpecting;
const dismissal = new AbortController();

/** Only this user can reach the socket. */
async function answer(socket: Socket): Promise<void> {
  const request = JSON.parse(await readLine(socket, LINE.maxLength, LINE.timeoutMs)) as PageRequest;
  if (request.type === 'open') {
    desk.session = sessionOf(request.session);
    void desk.press('start', '');
  } else if (request.type === 'client-left' && !(await isRunning(dir)) && !isWatched()) {
    dismissal.abort();
    claim?.release();
  }
  socket.end(`${origin}/#${request.type === 'open' ? keys.newTicket() : keys.key}\n`);
}

/** If the home has a page already, this one stands by, since that one may be about to end. */
async function takeOver(): Promise<Claim | undefined> {
  const accept = (socket: Socket): void => {
    answer(socket).catch(() => socket.destroy());
  };
  while (parent.lives && existsSync(dir)) {
    const other = await dialHome(dir, PAGE);
    other?.destroy();
    const claim = other ? undefined : await claimHome(dir, accept, PAGE).catch(() => undefined);
    if (claim) return claim;
    // Whatever page sees the client run stays for as long as it does.
    if (other && (await isRunning(dir))) return undefined;
    await sleep(LOOK_MS);
  }
  return undefined;
}

const claim = await takeOver();
if (claim) {
  const alerts = new Alerts();
  const client = { runs: false };
  let notifying = Promise.resolve();
  followFeed(dir, (feed) => {
    client.runs = feed !== 'not-running';
    void desk.observe(feed);
    for (const words of alerts.observe(feed, performance.now()))
      notifying = notifying.then(() => notifyFor(dir, words, desk.session));
  });
  const isWanted = (): boolean => !dismissal.signal.aborted && (parent.lives || client.runs || isWatched());
  // Several looks in a row, so that a page that is being reloaded finds it still there.
  for (let idle = 0; idle < 3 && existsSync(runFolder(dir)); idle = isWanted() ? 0 : idle + 1)
    await sleep(LOOK_MS);
  claim.release();
  await notifying;
}
process.exit();
