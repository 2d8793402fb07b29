/** Curve jobs on a thread of their own, so that rounds go on during set-up and blame. */
import { once } from 'node:events';
import type { Compute, Outcome } from '../protocol/jobs.js';
import { fromParcel, toParcel, type Parcel } from '../protocol/secrets.js';
import { startThread } from './threads.js';

export interface CurveWorker {
  readonly compute: Compute;
  close(): Promise<void>;
}

export async function startCurveWorker(): Promise<CurveWorker> {
  const worker = startThread(new URL('./curve-thread.js', import.meta.url), undefined, 2);
  await once(worker, 'message');
  const waiting: ((outcome: Outcome) => void)[] = [];
  worker.on('message', (outcome: Parcel<Outcome>) => waiting.shift()?.(fromParcel(outcome)));
  return {
    compute(job, done) {
      waiting.push(done as (outcome: Outcome) => void);
      worker.postMessage(toParcel(job));
      job.seed.fill(0);
    },
    async close() {
      waiting.length = 0;
      await worker.terminate();
    },
  };
}
