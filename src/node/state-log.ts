/** Says in the log when a node becomes ready, and why it no longer is, once for each change. */
import type { Role } from '../protocol/group/group.js';
import type { Clock, Log } from '../protocol/host/host.js';
import { inOneLine, isUsual, rowOf } from './causes.js';
import type { Explanation } from './status.js';

type Seen = Pick<Explanation, 'state'> &
  Partial<Explanation> & { readonly hindrances?: readonly Explanation[] };

const WATCH_MS = 1000;

const READY: Readonly<Record<Role, string>> = {
  client: 'Ready: your traffic is carried.',
  relay: 'The relay is ready.',
  guard: 'The guard is ready.',
};

export class StateLog {
  private said: readonly string[] = [];

  constructor(
    private readonly role: Role,
    private readonly log: Log,
  ) {}

  observe(status: Seen): void {
    const { role, log, said } = this;
    const current = [status, ...(status.hindrances ?? [])];
    const lines = current.map((each) => inOneLine(each) || READY[role]);
    this.said = lines;
    for (const [index, { state, cause }] of current.entries()) {
      const line = lines[index] ?? '';
      if (said.includes(line) || rowOf(cause)?.logsItself) continue;
      const level = cause === undefined || isUsual(role, cause) ? 'info' : 'warn';
      log[level](line, { state, ...(cause !== undefined && { cause }) });
    }
  }

  /** The log has told of a break that may be over before the next look. Being ready is then news again. */
  interrupted(): void {
    this.said = this.said.filter((line) => line !== READY[this.role]);
  }

  /** Looks once a second, until the function that it returns is called. */
  watch(clock: Clock, status: () => Seen): () => void {
    const look = (): void => {
      this.observe(status());
      alarm = clock.after(WATCH_MS, look);
    };
    let alarm = clock.after(WATCH_MS, look);
    return () => alarm.cancel();
  }
}
