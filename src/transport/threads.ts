/** The threads beside the rounds. They yield to the round thread wherever the system lets one thread do that. */
import { setPriority } from 'node:os';
import { Worker } from 'node:worker_threads';

/** An error in the thread is a bug, and ends the process as it would on the main thread. */
export function startThread(file: URL, workerData: unknown, youngMegabytes: number): Worker {
  const worker = new Worker(file, {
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
    setPriority(niceness);
  } catch {
    // The process is nicer than that already, or a sandbox forbids the call. Either way it runs on.
  }
}
