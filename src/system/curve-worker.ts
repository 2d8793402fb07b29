/** Curve jobs on a thread of their own, so that rounds go on during set-up and blame. */
import { once } from 'node:events';
import { fromParcel, toParcel, type Parcel } from '../protocol/crypto/secrets.js';
import type { Compute, Outcome } from '../protocol/host/jobs.js';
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
