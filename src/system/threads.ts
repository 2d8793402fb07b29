/** The threads beside the rounds. */
import { getPriority, setPriority } from 'node:os';
import { Worker } from 'node:worker_threads';

/** An error in the thread is a bug, and ends the process as it would on the main thread. */
export function startThread(file: URL, workerData: unknown, youngMegabytes: number): Worker {
  // A thread inherits the program's flags, and under `--input-type` Node refuses to start one from a file.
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

/** Only Linux keeps a priority for each thread; elsewhere this would slow the rounds too. */
export function lowerOwnPriority(niceness: number): void {
  if (process.platform !== 'linux') return;
  try {
    setPriority(Math.min(19, getPriority() + niceness));
  } catch {
    // A sandbox forbids the call. The thread runs on as it is.
  }
}
