/** What a running node writes to its home. No round waits for it: a slow, stuck or full disk costs only the file. */
import { messageOf } from '../config/errors.js';
import type { Log } from '../protocol/host/host.js';

/** How long a node that stops waits for the disk. */
const STOP_MS = 5000;

export class Saves {
  /** A later save of the same thing replaces one that still waits, so the group's size bounds this. */
  private readonly waiting = new Map<string, () => Promise<void>>();
  private running: Promise<void> | undefined;

  constructor(private readonly log: Log) {}

  /** Saves run one at a time. What cannot be saved is reported, and stays in force in memory. */
  add(what: string, save: () => Promise<void>): void {
    this.waiting.set(what, save);
    this.running ??= this.run();
  }

  done(): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        this.log.error('the disk does not answer, so the latest changes may not be saved');
        resolve();
      }, STOP_MS);
      void Promise.resolve(this.running).then(() => {
        clearTimeout(timer);
        resolve();
      });
    });
  }

  private async run(): Promise<void> {
    for (const [what, save] of this.waiting) {
      this.waiting.delete(what);
      await save().catch((error: unknown) =>
        this.log.error(`could not save ${what}`, { cause: messageOf(error) }),
      );
    }
    this.running = undefined;
  }
}
