/** Builds and steers `layer.c`. One command is outstanding for each line that it has not yet answered. */
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, renameSync, statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { launch } from '../../build/harness/processes.js';

const pathOf = (name) => fileURLToPath(new URL(name, import.meta.url));
const UDP = { none: 0, unicast: 1, broadcast: 2 };

function build() {
  const [source, program] = [pathOf('layer.c'), pathOf('../../build/delay-layer')];
  if (statSync(program, { throwIfNoEntry: false })?.mtimeMs > statSync(source).mtimeMs) return program;
  if (process.platform !== 'linux') throw new Error('the delay layer needs Linux and a C compiler');
  mkdirSync(pathOf('../../build'), { recursive: true });
  const draft = `${program}.${process.pid}`;
  execFileSync(process.env.CC ?? 'cc', ['-O2', '-Wall', '-Wextra', '-o', draft, source]);
  renameSync(draft, program);
  return program;
}

/** The clock of the layer's trace, in milliseconds. */
export const traceTime = () => Number(process.hrtime.bigint()) / 1e6;

export class DelayLayer {
  process = launch('delay layer', build(), []);
  #turn = Promise.resolve();

  #ask(command) {
    const answer = this.#turn.then(async () => {
      const line = this.process.line(/./);
      this.process.write(`${command}\n`);
      const value = JSON.parse(await line);
      if (value === null) throw new Error(`the delay layer refused "${command}"`);
      return value;
    });
    this.#turn = Promise.allSettled([answer]);
    return answer;
  }

  /**
   * Forwards TCP from `port` to `target`. With `udp`, what `hear` takes in also goes out to that port.
   * The shape is `{ delayMs, jitterMs, mbps, loss, open }`; `set` changes any part of it. After `hold`, nothing
   * reaches the dialler for so many milliseconds.
   */
  async gate({ port, target, udp = 'none', ...first }) {
    const index = await this.#ask(`gate ${port} ${target} ${UDP[udp]}`);
    const shape = { delayMs: 0, jitterMs: 0, mbps: 0, loss: 0, open: true };
    const set = (change) => {
      const { delayMs, jitterMs, mbps, loss, open } = Object.assign(shape, change);
      return this.#ask(
        `set ${index} ${[delayMs * 1e3, mbps * 1e6, loss * 1e6, +open, jitterMs * 1e3].map(Math.round).join(' ')}`,
      );
    };
    const hold = (milliseconds) => this.#ask(`hold ${index} ${Math.round(milliseconds * 1e3)}`);
    await set(first);
    return { index, port, address: `127.0.0.1:${port}`, set, hold };
  }

  hear = (port) => this.#ask(`hear ${port}`);

  stats = () => this.#ask('stats');

  /** For each gate, when datagrams left for it and when its diallers' TLS records came, during `action`. */
  async trace(file, action) {
    await this.#ask(`trace ${file}`);
    try {
      await action();
    } finally {
      await this.#ask('trace');
    }
    const entries = new Float64Array(new Uint8Array(readFileSync(file)).buffer);
    const gates = [];
    for (let i = 0; i < entries.length; i += 4) {
      const gate = (gates[entries[i]] ??= { datagrams: [], records: [] });
      const time = entries[i + 2] / 1000;
      if (entries[i + 1] === 0) gate.datagrams.push(time);
      else gate.records.push({ time, bytes: entries[i + 3] });
    }
    return gates;
  }

  stop = () => this.process.stop();
}
