/** Takes CPU profiles of the relay and one client over each measured stretch, and lists their dearest functions. */
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { within } from '../../build/harness/waiting.js';
import { sum } from '../statistics.js';
import { describeExitShare } from './exit-share.js';

const PROFILED = fileURLToPath(new URL('node.js', import.meta.url));
const LISTED = 40;
/** Starting a profiler stalls its process, and the relay answers a stall with later releases for a moment. */
const RECOVERY_MS = 1500;

/** The functions with the most samples of their own, as shares of the samples in which the thread was not idle. */
function dearest({ nodes }) {
  const samples = new Map();
  for (const { callFrame, hitCount = 0 } of nodes) {
    const { functionName, url, lineNumber } = callFrame;
    const place = url && `${url.replace(/.*\/(dist|node_modules)\//, '')}:${lineNumber + 1}`;
    const name = `${functionName || '(anonymous)'} ${place}`.trim();
    if (functionName !== '(idle)' && hitCount > 0) samples.set(name, (samples.get(name) ?? 0) + hitCount);
  }
  const total = sum([...samples.values()]);
  const lines = [...samples]
    .sort((a, b) => b[1] - a[1])
    .slice(0, LISTED)
    .map(([name, count]) => `${((100 * count) / total).toFixed(1).padStart(6)}%  ${name}`);
  return [`${total} samples`, ...lines].join('\n');
}

function describe(file, profile) {
  const exit = file.endsWith('.relay-main.cpuprofile') ? `${describeExitShare(profile)}\n` : '';
  return `${file}: ${dearest(profile)}\n${exit}`;
}

function tell(child, line) {
  const done = child.line(/^profiler done$/);
  child.write(`${line}\n`);
  return within(60_000, `the profiler of ${child.name}`, done);
}

export class Profiler {
  #folder;
  #names;
  #stretches = new Map();

  constructor(folder, client) {
    this.#folder = folder;
    this.#names = ['relay', `client-${client}`];
    mkdirSync(folder, { recursive: true });
  }

  /** The script that a node must run as, if it is to be profiled. */
  programOf = ({ name }) => (this.#names.includes(name) ? PROFILED : undefined);

  /** Runs `action`. Files are named by workload, stretch, node and thread. A node that ends meanwhile leaves none. */
  async during(workload, nodes, action) {
    const children = nodes.flatMap((node) => (node.program === PROFILED && node.process) || []);
    if (children.length === 0) return action();
    this.#stretches.set(workload, (this.#stretches.get(workload) ?? 0) + 1);
    const stem = `${workload}.${this.#stretches.get(workload)}`;
    await Promise.all(children.map((child) => tell(child, 'start')));
    await sleep(RECOVERY_MS);
    const value = await action();
    const lasting = children.filter((child) => child.alive());
    await Promise.all(lasting.map((child) => tell(child, join(this.#folder, `${stem}.${child.name}`))));
    const lists = readdirSync(this.#folder)
      .filter((name) => name.startsWith(`${stem}.`) && name.endsWith('.cpuprofile'))
      .map((name) => describe(name, JSON.parse(readFileSync(join(this.#folder, name), 'utf8'))));
    writeFileSync(join(this.#folder, `${stem}.txt`), lists.join('\n'));
    return value;
  }
}
