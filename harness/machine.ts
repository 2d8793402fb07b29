/** A place where programs run, and whose programs end together. */
import { findProgram } from './files.js';
import { type Child, launch, type LaunchOptions, type Outcome } from './processes.js';

export type Word = string | number;

export interface RunOptions extends LaunchOptions {
  /** All of the program's standard input. */
  input?: string | Uint8Array;
}

export class Machine {
  /** Its address on a test's LAN, if it has one. */
  address?: string;
  readonly #prefix: () => string[];
  readonly #children = new Set<Child>();

  /** By default it is this machine. `prefix` gives the words that lead elsewhere, such as into a namespace. */
  constructor(prefix: () => string[] = () => []) {
    this.#prefix = prefix;
  }

  /** Starts a program, given by its name or its path. */
  launch(name: string, program: string, args: Word[] = [], options: LaunchOptions = {}): Child {
    const path = /[/\\]/.test(program) ? program : findProgram(program);
    const [command = path, ...words] = [...this.#prefix(), path, ...args.map(String)];
    const child = launch(name, command, words, options);
    this.#children.add(child);
    void child.exited.then(() => this.#children.delete(child));
    return child;
  }

  /** Runs a program to its end, whatever its exit status. */
  async attempt(
    program: string,
    args: Word[] = [],
    { input, ...options }: RunOptions = {},
  ): Promise<Outcome> {
    const child = this.launch(program, program, args, options);
    child.endInput(input);
    return child.ended;
  }

  /** The standard output of a program that must succeed. */
  async run(program: string, args: Word[] = [], options: RunOptions = {}): Promise<string> {
    const { status, stdout, stderr } = await this.attempt(program, args, options);
    if (status !== 0) throw new Error(`${program} ${args.join(' ')} ended with ${status}: ${stderr}`);
    return stdout;
  }

  /** Kills whatever still runs. */
  async close(): Promise<void> {
    await Promise.all([...this.#children].map((child) => child.stop('SIGKILL')));
  }
}
