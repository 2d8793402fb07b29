/** One relay, guard or client of a `Network`: its home, and the process that runs in it. */
import { RunError } from '../src/config/errors.js';
import { ask } from '../src/node/control-requests.js';
import type { Status } from '../src/node/status.js';
import { PRIFI } from './files.js';
import type { Machine, Word } from './machine.js';
import { portOf } from './ports.js';
import type { Child, Outcome } from './processes.js';
import { type Polling, until } from './waiting.js';

const QUOTED_CHARACTERS = 3000;

/** The status of the node in this home, or undefined while it does not answer. */
export async function statusOf(home: string): Promise<Status | undefined> {
  try {
    return await ask(home, 'status');
  } catch (error) {
    if (error instanceof RunError) return undefined;
    throw error;
  }
}

export interface NodeSettings {
  role: Status['role'];
  name: string;
  home: string;
  /** Where a relay or a guard listens. */
  address?: string;
  /** Where a client's proxy listens. */
  socks?: string;
  dashboard?: string;
  machine: Machine;
  program: string;
  logLevel: string;
  timeoutMs: number;
}

export class Node<S extends Status = Status> {
  readonly role: Status['role'];
  readonly name: string;
  readonly home: string;
  readonly address: string | undefined;
  readonly socks: string | undefined;
  readonly dashboard: string | undefined;
  /** The port of `socks` for a client, and of `address` for the others. */
  readonly port: number;
  readonly machine: Machine;
  /** The script that runs as `prifi`. A change takes effect at the next start. */
  program: string;
  /** Set from `start` to `stop`, even if the process has died meanwhile. */
  process: Child | undefined;
  readonly #settings: NodeSettings;
  readonly #runs: Child[] = [];

  constructor(settings: NodeSettings) {
    this.#settings = settings;
    this.role = settings.role;
    this.name = settings.name;
    this.home = settings.home;
    this.address = settings.address;
    this.socks = settings.socks;
    this.dashboard = settings.dashboard;
    this.port = portOf(settings.socks ?? settings.address ?? '');
    this.machine = settings.machine;
    this.program = settings.program;
  }

  /** Starts it as a user would, and does not wait. In the benchmark a relay gets its systemd unit's priority. */
  start(...flags: Word[]): this {
    if (this.process) throw new Error(`${this.name} was started already`);
    // A member's page is one more process, so a test that wants it says `--page on`.
    const page = this.role === 'client' && this.program === PRIFI ? ['--page', 'off'] : [];
    const words = [this.role, '--home', this.home, '--log-level', this.#settings.logLevel, ...page, ...flags];
    this.process = this.machine.launch(this.name, process.execPath, [this.program, ...words], {
      favoured: this.role === 'relay',
    });
    this.#runs.push(this.process);
    return this;
  }

  /** Gives its exit status. */
  async stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<number | null> {
    const child = this.process;
    if (!child) throw new Error(`${this.name} is not running`);
    this.process = undefined;
    return child.stop(signal);
  }

  /** All that it has written, over all its runs. */
  log = (): string => this.#runs.map((run) => run.output() + run.log()).join('');

  status = (): Promise<S | undefined> => statusOf(this.home) as Promise<S | undefined>;

  /** Gives the first status that `check` likes. The death of this node, or of a `watched` one, ends the wait. */
  async until(
    what: string,
    check: (status: S) => unknown,
    { watched = [], ...polling }: Polling & { watched?: Pick<Node, 'process'>[] } = {},
  ): Promise<S> {
    let status: S | undefined;
    const look = async (): Promise<S | undefined> => {
      for (const node of [this, ...watched]) node.process?.assertAlive();
      status = await this.status();
      return status && check(status) ? status : undefined;
    };
    try {
      return await until(`${this.name} to ${what}`, look, { withinMs: this.#settings.timeoutMs, ...polling });
    } catch (cause) {
      const said = `${JSON.stringify(status)}\n${this.log().slice(-QUOTED_CHARACTERS)}`;
      throw new Error(`${(cause as Error).message}\n${said}`, { cause });
    }
  }

  /** Waits for its first status. By then its ports are open. */
  answers = (): Promise<S> => this.until('answer', () => true);

  /** Runs a command of `prifi` in its home. */
  command = (...words: Word[]): Promise<Outcome> =>
    this.machine.attempt(process.execPath, [this.program, ...words, '--home', this.home]);
}
