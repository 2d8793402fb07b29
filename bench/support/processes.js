/** Child processes that never outlive the one that launched them, and that explain their own death. */
import { spawn } from 'node:child_process';
import { accessSync, constants, mkdtempSync, rmSync } from 'node:fs';
import { getPriority, setPriority, tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';

const KEPT_LOG_CHARACTERS = 4000;
const POLITE_MS = 5000;

const running = new Set();
let favour = 0;

/**
 * The benchmark's own ends stand for other machines, so they should not wait behind twenty nodes for a core. This
 * raises the caller's priority where it may. Children start at the usual one, unless they are `favoured`.
 */
export function favourThisProcess() {
  try {
    setPriority(getPriority() - 10);
    favour = 10;
  } catch {
    // Only root may. The figures then include that waiting.
  }
}
const folders = new Set();

process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
  for (const folder of folders) rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
});

/** A folder that goes at `remove`, or else when this process ends. */
export function scratchFolder() {
  const path = mkdtempSync(join(tmpdir(), 'prifi-'));
  folders.add(path);
  return { path, remove: () => folders.delete(path) && rmSync(path, { recursive: true, force: true }) };
}

export function findProgram(...names) {
  const places = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  for (const path of names.flatMap((name) => places.map((place) => join(place, name)))) {
    try {
      accessSync(path, constants.X_OK);
      return path;
    } catch {
      // Not in this place.
    }
  }
  throw new Error(`${names[0]} is not installed`);
}

/** For starting a child, which inherits the priority. Returns the function that raises it again. */
export function dropFavour() {
  if (favour > 0) setPriority(getPriority() + favour);
  return () => favour > 0 && setPriority(getPriority() - favour);
}

export function launch(name, command, args, options = {}) {
  const restore = options.favoured ? () => undefined : dropFavour();
  const child = spawn(command, args, { stdio: 'pipe', ...options });
  restore();
  running.add(child);
  let log = '';
  const keep = (text) => (log = (log + text).slice(-KEPT_LOG_CHARACTERS));
  child.stderr.on('data', keep);
  child.stdin.on('error', (error) => keep(`${error.message}\n`));
  child.on('error', (error) => keep(`${error.message}\n`));
  const awaited = new Set();
  const death = () => new Error(`${name} ended (${child.signalCode ?? child.exitCode}): ${log.trim()}`);
  createInterface({ input: child.stdout }).on('line', (line) => {
    for (const waiter of awaited)
      if (waiter.pattern.test(line) && awaited.delete(waiter)) waiter.resolve(line);
  });
  const exited = new Promise((resolve) => {
    child.on('close', (code) => {
      running.delete(child);
      for (const waiter of awaited) waiter.reject(death());
      resolve(code);
    });
  });

  return {
    name,
    pid: child.pid,
    exited,
    /** The end of its standard error. */
    log: () => log,
    alive: () => running.has(child),
    assertAlive() {
      if (!running.has(child)) throw death();
    },
    write: (text) => child.stdin.write(text),
    signal: (signal) => child.kill(signal),
    /** The next line of its standard output that matches. */
    line: (pattern) =>
      new Promise((resolve, reject) => {
        if (running.has(child)) awaited.add({ pattern, resolve, reject });
        else reject(death());
      }),
    async stop(signal = 'SIGTERM') {
      child.kill(signal);
      const patience = setTimeout(() => child.kill('SIGKILL'), POLITE_MS);
      await exited;
      clearTimeout(patience);
    },
  };
}

export const launchNode = (name, script, args = [], options = {}) =>
  launch(name, process.execPath, [script, ...args], options);

/** Asks until `check` gives something true. For states that announce themselves by no event. */
export async function until(what, check, { withinMs = 60_000, everyMs = 50 } = {}) {
  const deadline = performance.now() + withinMs;
  for (;;) {
    const value = await check();
    if (value) return value;
    if (performance.now() > deadline) throw new Error(`gave up waiting for ${what}`);
    await sleep(everyMs);
  }
}

export function within(milliseconds, what, promise) {
  let timer;
  const late = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error(`gave up waiting for ${what}`)), milliseconds);
  });
  return Promise.race([promise, late]).finally(() => clearTimeout(timer));
}
