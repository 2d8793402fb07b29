/** Child processes that never outlive the one that launched them, and that explain their own death. */
import { type ChildProcessWithoutNullStreams, spawn, spawnSync, type SpawnOptions } from 'node:child_process';
import { createInterface } from 'node:readline';
import { dropFavour } from './priority.js';

export interface LaunchOptions extends Pick<SpawnOptions, 'cwd' | 'env' | 'detached'> {
  /** Inherits the priority of `favourThisProcess`, where other children start at the usual one. */
  favoured?: boolean;
}

export interface Outcome {
  /** Null if a signal ended the process. */
  status: number | null;
  stdout: string;
  stderr: string;
}

/** Of each output stream, at least the last so many characters are kept. */
const KEPT_CHARACTERS = 1 << 24;
const QUOTED_CHARACTERS = 4000;
const STOP_TIMEOUT_MS = 20_000;

/** This process's environment without proxy settings, which would steer curl away from the proxy under test. */
export const cleanEnvironment = (more: NodeJS.ProcessEnv = {}): NodeJS.ProcessEnv => ({
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/_proxy$/i.test(name))),
  ...more,
});

const running = new Set<ChildProcessWithoutNullStreams>();
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
});

/**
 * The handler above does not run if this process is killed, nor inside Jest. Where Linux's `setpriv` is installed,
 * each command runs through it, so that the kernel ends the child with its parent. It keeps the process id.
 */
const TETHER = ['--pdeathsig', 'KILL'];
let canTether: boolean | undefined;
function tethered(command: string, args: string[]): [string, string[]] {
  canTether ??= spawnSync('setpriv', [...TETHER, 'true']).status === 0;
  return canTether ? ['setpriv', [...TETHER, command, ...args]] : [command, args];
}

export class Child {
  readonly name: string;
  readonly pid: number | undefined;
  /** Its exit status, once it has ended. */
  readonly exited: Promise<number | null>;
  /** The same, with all that it wrote. */
  readonly ended: Promise<Outcome>;
  readonly #process: ChildProcessWithoutNullStreams;
  readonly #lines: NodeJS.EventEmitter;
  readonly #output = { stdout: '', stderr: '' };

  constructor(name: string, child: ChildProcessWithoutNullStreams) {
    this.name = name;
    this.pid = child.pid;
    this.#process = child;
    running.add(child);
    for (const stream of ['stdout', 'stderr'] as const)
      child[stream].setEncoding('utf8').on('data', (text: string) => this.#keep(stream, text));
    this.#lines = createInterface({ input: child.stdout });
    // A program need not read its input.
    child.stdin.on('error', () => {});
    child.on('error', (error) => this.#keep('stderr', `${error.message}\n`));
    this.exited = new Promise((resolve) => {
      child.on('close', (status) => {
        running.delete(child);
        resolve(status);
      });
    });
    this.ended = this.exited.then((status) => ({ status, ...this.#output }));
  }

  #keep(stream: 'stdout' | 'stderr', more: string): void {
    const text = this.#output[stream] + more;
    this.#output[stream] = text.length > 2 * KEPT_CHARACTERS ? text.slice(-KEPT_CHARACTERS) : text;
  }

  #death(): Error {
    const { signalCode, exitCode } = this.#process;
    const lastWords = this.log().slice(-QUOTED_CHARACTERS).trim();
    return new Error(`${this.name} ended (${signalCode ?? exitCode}): ${lastWords}`);
  }

  /** Its standard output so far. */
  output = (): string => this.#output.stdout;

  /** Its standard error so far. */
  log = (): string => this.#output.stderr;

  alive = (): boolean => running.has(this.#process);

  assertAlive = (): void => {
    if (!this.alive()) throw this.#death();
  };

  write = (input: string | Uint8Array): void => void this.#process.stdin.write(input);

  endInput = (input: string | Uint8Array = ''): void => void this.#process.stdin.end(input);

  signal = (signal: NodeJS.Signals): void => void this.#process.kill(signal);

  /** The next line of its standard output that matches. Lines from before this call do not count. */
  line = (pattern: RegExp): Promise<string> =>
    this.#awaitOutput(this.#lines, 'line', (line) => (pattern.test(line) ? line : null));

  /** The first match in all of its standard output, be it written already or yet to come. */
  says = async (pattern: RegExp): Promise<RegExpExecArray> => {
    const match = (): RegExpExecArray | null => pattern.exec(this.output());
    return match() ?? this.#awaitOutput(this.#process.stdout, 'data', match);
  };

  #awaitOutput<T>(source: NodeJS.EventEmitter, event: string, find: (text: string) => T | null): Promise<T> {
    return new Promise((resolve, reject) => {
      this.assertAlive();
      const fail = (): void => reject(this.#death());
      const look = (text: string): void => {
        const found = find(text);
        if (found === null) return;
        source.off(event, look);
        this.#process.off('close', fail);
        resolve(found);
      };
      source.on(event, look);
      this.#process.on('close', fail);
    });
  }

  /** Signals it, kills it if it lingers, and gives its exit status. */
  stop = (signal: NodeJS.Signals = 'SIGTERM'): Promise<number | null> => {
    this.signal(signal);
    const timeout = setTimeout(() => this.signal('SIGKILL'), STOP_TIMEOUT_MS);
    return this.exited.finally(() => clearTimeout(timeout));
  };
}

/** Starts a program. `name` is what errors call it. */
export function launch(
  name: string,
  command: string,
  args: string[] = [],
  { favoured = false, ...options }: LaunchOptions = {},
): Child {
  const [program, words] = tethered(command, args);
  const restore = favoured ? undefined : dropFavour();
  const child = spawn(program, words, { env: cleanEnvironment(), ...options });
  restore?.();
  return new Child(name, child);
}

/** Starts a script on the Node that runs this. */
export const launchScript = (
  name: string,
  script: string,
  args: string[] = [],
  options: LaunchOptions = {},
): Child => launch(name, process.execPath, [script, ...args], options);
