/** Starts worker threads and lowers their priority, so that they do not delay the thread that runs rounds. */
import { getPriority, setPriority } from 'node:os';
import { Worker, type MessagePort, type ResourceLimits } from 'node:worker_threads';

/**
 * A thread whose `error` and `exit` the caller must handle. If it reaches its limit on the heap, only it ends, unless
 * one allocation overshoots that limit by many megabytes: then V8 aborts the process.
 */
export function startMortalThread(
  file: URL,
  workerData: unknown,
  resourceLimits: ResourceLimits,
  transferList: MessagePort[] = [],
): Worker {
  // Start from an `import()` expression and not from the file. A worker inherits the program's flags, and Node
  // refuses a file as its entry point if those include `--input-type`.
  const source = `import(${JSON.stringify(file.href)})`;
  return new Worker(source, { eval: true, workerData, resourceLimits, transferList });
}

/** An error in the thread is a bug, and ends the process as it would on the main thread. */
export function startThread(
  file: URL,
  workerData: unknown,
  youngMegabytes: number,
  moved?: MessagePort[],
): Worker {
  const worker = startMortalThread(file, workerData, { maxYoungGenerationSizeMb: youngMegabytes }, moved);
  worker.on('error', (error) => {
    throw error;
  });
  return worker;
}

/** Lowers this thread's priority. Only on Linux: elsewhere the call affects the process, rounds included. */
export function lowerOwnPriority(niceness: number): void {
  if (process.platform !== 'linux') return;
  try {
    setPriority(Math.min(19, getPriority() + niceness));
  } catch {
    // A sandbox forbids the call. The thread runs on as it is.
  }
}
