/** The worker that runs curve jobs, one after another. It erases its copies of their secrets. */
import { parentPort } from 'node:worker_threads';
import { loadFastCurve } from '../protocol/crypto/curve.js';
import { eraseSecrets, fromParcel, toParcel, type Parcel } from '../protocol/crypto/secrets.js';
import { runJob, type Job } from '../protocol/host/jobs.js';
import { lowerOwnPriority } from './threads.js';

await loadFastCurve();
lowerOwnPriority(10);

parentPort?.on('message', (parcel: Parcel<Job>) => {
  const job = fromParcel(parcel);
  const outcome = runJob(job);
  parentPort?.postMessage(toParcel(outcome));
  eraseSecrets([job, outcome]);
});
parentPort?.postMessage('ready');
