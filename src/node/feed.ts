/**
 * The feed: what a client tells its pages, as one line of JSON a second on a private socket of its home.
 *
 * The control socket is served by the round thread. If a page asked there, that thread would do extra work only on the
 * machines where somebody is looking, which are the likely senders (R10). The feed is served by another thread.
 */
import type { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import type { Failure } from '../protocol/flows/dialer.js';
import { dialHome, sideEntrance } from './control-socket.js';
import type { ClientStatus } from './status.js';

/** Requests of one persona to one host that did not open. It names a destination, so it is in no status or log (R18). */
export interface FailedRequest {
  readonly persona: string;
  readonly host: string;
  readonly port: number;
  readonly failure: Failure;
  /** For `not-ready`: the key in `causes.ts` for what held the persona back, if anything did. */
  readonly cause?: string | undefined;
  readonly count: number;
  readonly ageSeconds: number;
}

export interface FeedReport {
  readonly status: ClientStatus;
  /** The latest comes first. */
  readonly failures: readonly FailedRequest[];
}

/** `silent`: the client's process is there, and its rounds have reported nothing for a while. */
export type FeedState = FeedReport | 'not-running' | 'silent';

export const FEED = sideEntrance('feed');

const LOOK_MS = 500;
/** Counted and not timed, so that a machine that wakes from sleep raises no alarm. */
const SILENT_LOOKS = 20;

/** Follows the home's client across restarts, until the function that it returns is called. */
export function followFeed(dir: string, tell: (state: FeedState) => void): () => void {
  let socket: Socket | undefined;
  let timer: NodeJS.Timeout | undefined;
  let [stopped, quietLooks] = [false, 0];

  function read(opened: Socket): void {
    opened.on('error', () => undefined);
    opened.once('close', () => {
      socket = undefined;
      if (!stopped) tell('not-running');
    });
    // Only this user can create the socket, so the lines come from their own client. Its death may cut the last one.
    const lines = createInterface({ input: opened }).on('error', () => undefined);
    lines.on('line', (line) => {
      let report: FeedReport;
      try {
        report = JSON.parse(line) as FeedReport;
      } catch {
        return;
      }
      quietLooks = 0;
      if (!stopped) tell(report);
    });
  }

  async function look(): Promise<void> {
    if (socket) {
      if (++quietLooks === SILENT_LOOKS) tell('silent');
    } else {
      socket = await dialHome(dir, FEED).catch(() => undefined);
      if (stopped) return void socket?.destroy();
      quietLooks = 0;
      if (socket) read(socket);
      else tell('not-running');
    }
    timer = setTimeout(() => void look(), LOOK_MS);
  }

  void look();
  return () => {
    stopped = true;
    clearTimeout(timer);
    socket?.destroy();
  };
}
