/** Runs scripts on virtual time, one for each core, in the class of Linux's scheduler that yields to all others. */
import { availableParallelism } from 'node:os';
import { launch } from '../build/harness/processes.js';

export class Simulators {
  #results = new Map();
  #queue = [];
  #running = 0;
  #policy;

  /** A tiny run measures nothing, and on a busy machine its scripts would starve if they yielded. */
  constructor(yields) {
    this.#policy = yields ? '--idle' : '--other';
  }

  /** The JSON that this script prints. It runs once, however often it is asked for. */
  result(script, args) {
    const key = JSON.stringify([script, args]);
    if (!this.#results.has(key)) {
      const result = this.#run(script, args);
      // It may fail long before its row waits for it.
      result.catch(() => {});
      this.#results.set(key, result);
    }
    return this.#results.get(key);
  }

  async #run(script, args) {
    if (this.#running < availableParallelism()) this.#running++;
    else await new Promise((resolve) => this.#queue.push(resolve));
    try {
      const words = [this.#policy, '0', process.execPath, script, ...args.map(String)];
      return JSON.parse(await launch('simulator', 'chrt', words).line(/^{/));
    } finally {
      const next = this.#queue.shift();
      if (next) next();
      else this.#running--;
    }
  }
}
