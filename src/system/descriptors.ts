/** The process's limit on open files, which every socket counts against. */
import { closeSync, openSync, readFileSync } from 'node:fs';
import { devNull } from 'node:os';
import type { Log } from '../protocol/host/host.js';

const CHECK_MS = 1000;
const SAY_EVERY_MS = 60_000;

export const RAISE_DESCRIPTORS = 'raise it with `ulimit -n`, or LimitNOFILE under systemd, and restart';

function readLimit(): number {
  if (process.platform === 'win32') return Infinity;
  try {
    return Number(/^Max open files +(\S+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1]);
  } catch {
    // Without this, a report looks up the name of every socket's peer.
    Reflect.set(process.report, 'excludeNetwork', true);
    const report = process.report.getReport() as { userLimits?: { open_files?: { soft?: unknown } } };
    return Number(report.userLimits?.open_files?.soft);
  }
}

let limit: number | undefined;

/** Infinity if there is none. Node has raised it as far as it may before any script runs. */
export const descriptorLimit = (): number => (limit ??= readLimit() || Infinity);

/** Returns a `warn` that says each sentence at most once a minute. */
export function sparingly(log: Log, now: () => number = () => performance.now()): Log['warn'] {
  const saidAt = new Map<string, number>();
  return (sentence, fields) => {
    if (now() - (saidAt.get(sentence) ?? -Infinity) < SAY_EVERY_MS) return;
    saidAt.set(sentence, now());
    log.warn(sentence, fields);
  };
}

const SHORTAGES: Readonly<Record<string, string>> = {
  EMFILE: `this process is at its limit on open files, so new connections fail: ${RAISE_DESCRIPTORS}`,
  ENFILE:
    'the machine is at its limit on open files, so new connections fail: raise fs.file-max or kern.maxfiles',
  ENOBUFS: 'the machine has no memory left for sockets, so new connections fail: free some',
  ENOMEM: 'the machine has no memory left, so new connections fail: free some',
  EADDRINUSE: 'the machine has no local port left, so new connections fail: widen its range of ports',
};

/** The sentence for an error code that means a limit of the system. */
export const shortageOf = (code: string | undefined): string | undefined => SHORTAGES[code ?? ''];

/**
 * Says when no descriptor is left, and returns the function that stops watching. It has to try one, since libuv closes
 * a connection that it cannot accept and tells nobody.
 */
export function watchDescriptors(log: Log): () => void {
  const warn = sparingly(log);
  const fields = { openFiles: descriptorLimit() };
  const timer = setInterval(() => {
    try {
      closeSync(openSync(devNull, 'r'));
    } catch (error) {
      const sentence = shortageOf((error as NodeJS.ErrnoException).code);
      if (sentence) warn(sentence, fields);
    }
  }, CHECK_MS).unref();
  return () => clearInterval(timer);
}
