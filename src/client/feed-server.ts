/** Serves the feed (`node/feed.ts`) on the supervisor's thread. It only writes: nothing that a reader does gets further. */
import type { Socket } from 'node:net';
import { claimHome, sideEntrance } from '../node/control-socket.js';
import type { FailedRequest, FeedReport } from '../node/feed.js';
import type { ClientStatus } from '../node/status.js';
import type { NotedFailure } from './app/failed-requests.js';
import type { StatusBoard } from './shared/status-board.js';

const LOOK_MS = 250;

export interface FeedServer {
  /** All that the application thread holds now. */
  noted(failures: readonly NotedFailure[]): void;
  close(): void;
}

export async function serveFeed(dir: string, board: StatusBoard): Promise<FeedServer> {
  const readers = new Set<Socket>();
  let failures = new Map<number, FailedRequest>();
  let timer: NodeJS.Timeout | undefined;
  let sent = 0;

  function send(to: Iterable<Socket>): void {
    const status = board.read();
    const line = `${JSON.stringify({ status, failures: [...failures.values()] } satisfies FeedReport)}\n`;
    // A reader that is behind misses this one.
    for (const socket of to) if (socket.writableLength === 0) socket.write(line);
  }

  function look(): void {
    const { sequence } = board;
    if (sequence !== sent) send(readers);
    sent = sequence;
    timer = readers.size > 0 ? setTimeout(look, LOOK_MS) : undefined;
  }

  const accept = (socket: Socket): void => {
    socket.on('error', () => undefined).on('close', () => readers.delete(socket));
    readers.add(socket.resume());
    send([socket]);
    timer ??= setTimeout(look, LOOK_MS);
  };
  const claim = await claimHome(dir, accept, sideEntrance('feed'));

  /** The application thread knows only that a persona is not carried. The status of that moment knows why. */
  const causeOf = ({ failure, persona }: NotedFailure, status?: ClientStatus): string | undefined =>
    failure === 'not-ready' ? status?.personas.find(({ name }) => name === persona)?.cause : undefined;

  return {
    noted(all) {
      const status = all.every(({ id }) => failures.has(id)) ? undefined : board.read();
      failures = new Map(
        all.map((each) => {
          const known = failures.get(each.id);
          return [each.id, { ...each, cause: known ? known.cause : causeOf(each, status) }];
        }),
      );
    },
    close() {
      clearTimeout(timer);
      claim.release();
      for (const socket of readers) socket.destroy();
    },
  };
}
