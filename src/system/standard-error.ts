/**
 * The log's way to standard error. `process.stderr` writes to a terminal or a file on the calling thread, so Ctrl-S or a
 * stuck disk would stop the rounds, and for a pipe that nobody reads it queues without bound. Here one write at a time
 * runs on Node's thread pool, and lines that find the queue full are counted and dropped.
 */
import { write, writeSync } from 'node:fs';

const MAX_WAITING_CHARACTERS = 256 * 1024;
/** A pipe that is full refuses the write, where a terminal or a file holds it. */
const RETRY_MS = 50;

type Write = (bytes: Buffer, done: (error: NodeJS.ErrnoException | null, written: number) => void) => void;

export class LineQueue {
  private waiting = '';
  private dropped: { count: number; notice: (count: number) => string } | undefined;
  private writing = false;
  private readonly onEmpty: (() => void)[] = [];

  constructor(private readonly write: Write) {}

  /** `notice` makes the line that stands for those that were dropped. */
  push(line: string, notice: (count: number) => string): void {
    if (this.waiting.length < MAX_WAITING_CHARACTERS) this.waiting += line;
    else (this.dropped ??= { count: 0, notice }).count++;
    if (!this.writing) this.next();
  }

  /** Resolves once all is written, or after `withinMs`. */
  drained(withinMs: number): Promise<void> {
    return new Promise((resolve) => {
      if (!this.writing) return resolve();
      const timer = setTimeout(resolve, withinMs);
      this.onEmpty.push(() => {
        clearTimeout(timer);
        resolve();
      });
    });
  }

  /** Removes what no write has begun on. */
  take(): string {
    const text = this.waiting + (this.dropped?.notice(this.dropped.count) ?? '');
    this.waiting = '';
    this.dropped = undefined;
    return text;
  }

  private next(): void {
    const text = this.take();
    this.writing = text !== '';
    if (this.writing) this.send(Buffer.from(text));
    else for (const resolve of this.onEmpty.splice(0)) resolve();
  }

  private send(bytes: Buffer): void {
    this.write(bytes, (error, written) => {
      if (error?.code === 'EAGAIN') setTimeout(() => this.send(bytes), RETRY_MS).unref();
      else if (!error && written < bytes.length) this.send(bytes.subarray(written));
      // After any other error the reader has gone or the disk is full, and there is nowhere to say so.
      else this.next();
    });
  }
}

let shared: LineQueue | undefined;

/** One for all nodes of the process, so that a paused terminal holds only one thread of the pool. */
export function standardError(): LineQueue {
  if (shared) return shared;
  const queue = new LineQueue((bytes, done) => write(2, bytes, done));
  // The last lines before a crash tell the most, and by then no round is left to wait for them.
  process.on('exit', () => {
    const rest = queue.take();
    try {
      if (rest !== '') writeSync(2, rest);
    } catch {
      // Nobody reads.
    }
  });
  return (shared = queue);
}
