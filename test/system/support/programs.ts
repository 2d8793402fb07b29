/** Real programs, tied to the life of the test runner: however that ends, the kernel ends them too. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { findProgram, launch } from '../../../bench/support/processes.js';

export const PRIFI = fileURLToPath(new URL('../../../bin/prifi.js', import.meta.url));

// A proxy named in the environment, or an exception to one, would steer curl away from the test's own.
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/_proxy$/i.test(name)));

/** Where programs run: this machine, or whatever the words of `prefix` lead into. */
export class Machine {
  #prefix;
  #children = [];

  constructor(prefix = () => []) {
    this.#prefix = prefix;
  }

  #words(program, args) {
    const path = program.includes('/') ? program : findProgram(program);
    return ['--pdeathsig', 'KILL', ...this.#prefix(), path, ...args.map(String)];
  }

  /** Starts a program that keeps running. The result is that of the benchmark's `launch`. */
  launch(name, program, args = [], options = {}) {
    const child = launch(name, 'setpriv', this.#words(program, args), { env, ...options });
    this.#children.push(child);
    return child;
  }

  /** Runs a program to its end, and gives `{ status, stdout, stderr }`. */
  async attempt(program, args = [], { input = '', ...options } = {}) {
    const child = spawn('setpriv', this.#words(program, args), { env, ...options });
    const closed = once(child, 'close');
    this.#children.push({ stop: (signal) => (child.kill(signal), closed) });
    // A program need not read its input.
    child.stdin.on('error', () => {}).end(input);
    const text = async (stream) => (await stream.setEncoding('utf8').toArray()).join('');
    const [[status], stdout, stderr] = await Promise.all([closed, text(child.stdout), text(child.stderr)]);
    return { status, stdout, stderr };
  }

  /** The standard output of a program that must succeed. */
  async run(program, args = [], options = {}) {
    const { status, stdout, stderr } = await this.attempt(program, args, options);
    if (status !== 0) throw new Error(`${program} ${args.join(' ')} ended with ${status}: ${stderr}`);
    return stdout;
  }

  prifi = (...args) => this.attempt(process.execPath, [PRIFI, ...args]);

  async close() {
    await Promise.all(this.#children.splice(0).map((child) => child.stop('SIGKILL')));
  }
}
