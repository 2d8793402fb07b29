/** Starts worker threads and lowers their priority, so that they do not delay the thread that runs rounds. */
import { getPriority, setPriority } from 'node:os';
import { Worker } from 'node:worker_threads';

/** An error in the thread is a bug, and ends the process as it would on the main thread. */
export function startThread(file: URL, workerData: unknown, youngMegabytes: number): Worker {
  // Start from an `import()` expression and not from the file. A worker inherits the program's flags, and Node
  // refuses a file as its entry point if those include `--input-type`.
  const worker = new Worker(`import(${JSON.stringify(file.href)})`, {
    eval: true,
    workerData,
    resourceLimits: { maxYoungGenerationSizeMb: youngMegabytes },
  });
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
