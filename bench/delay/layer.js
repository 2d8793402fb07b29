/** Builds and steers the C program of this folder. One command is outstanding for each line that it has not yet answered. */
import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, renameSync, statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { launch } from '../../build/harness/processes.js';

const pathOf = (name) => fileURLToPath(new URL(name, import.meta.url));
const UDP = { none: 0, unicast: 1, broadcast: 2 };

function build() {
  const program = pathOf('../../build/delay-layer');
  const sources = readdirSync(pathOf('.'))
    .filter((name) => /\.[ch]$/.test(name))
    .map(pathOf);
  const builtAt = statSync(program, { throwIfNoEntry: false })?.mtimeMs;
  if (sources.every((source) => builtAt > statSync(source).mtimeMs)) return program;
  if (process.platform !== 'linux') throw new Error('the delay layer needs Linux and a C compiler');
  mkdirSync(pathOf('../../build'), { recursive: true });
  const draft = `${program}.${process.pid}`;
  const units = sources.filter((source) => source.endsWith('.c'));
  execFileSync(process.env.CC ?? 'cc', ['-O2', '-Wall', '-Wextra', '-o', draft, ...units]);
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

  #order = (verb, ...numbers) => this.#ask(`${verb} ${numbers.map(Math.round).join(' ')}`);

  #setMedium({
    mbps,
    broadcastMbps = mbps,
    turnMs = 0,
    queueBytes,
    delayMs = 0,
    jitterMs = 0,
    spike = { ms: 0, share: 0 },
    beaconMs = 0,
  }) {
    const lateness = [delayMs * 1e3, jitterMs * 1e3, spike.ms * 1e3, spike.share * 1e6];
    return this.#order(
      'medium',
      mbps * 1e6,
      broadcastMbps * 1e6,
      turnMs * 1e3,
      queueBytes,
      ...lateness,
      beaconMs * 1e3,
    );
  }

  /**
   * Forwards TCP from `port` to `target`. With `udp`, what `hear` takes in also goes out to that port.
   * The shape is `{ delayMs, jitterMs, mbps, loss, open, medium }`; `set` changes any part of it. A layer has one
   * medium, which is the last that any gate named. After `hold`, nothing reaches the dialler for so many milliseconds.
   */
  async gate({ port, target, udp = 'none', ...first }) {
    const index = await this.#order('gate', port, target, UDP[udp]);
    const shape = { delayMs: 0, jitterMs: 0, mbps: 0, loss: 0, open: true };
    const set = async (change) => {
      const { delayMs, jitterMs, mbps, loss, open, medium } = Object.assign(shape, change);
      if (change.medium) await this.#setMedium(medium);
      return this.#order(
        'set',
        index,
        delayMs * 1e3,
        mbps * 1e6,
        loss * 1e6,
        +open,
        jitterMs * 1e3,
        +Boolean(medium),
      );
    };
    const hold = (milliseconds) => this.#order('hold', index, milliseconds * 1e3);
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
