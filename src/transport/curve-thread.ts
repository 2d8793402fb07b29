/** The worker that runs curve jobs, one after another. It erases its copies of their secrets. */
import { parentPort } from 'node:worker_threads';
import { loadFastCurve } from '../protocol/crypto/curve.js';
import { runJob, type Job } from '../protocol/jobs.js';
import { eraseSecrets } from '../protocol/secrets.js';
import { lowerOwnPriority } from './threads.js';

await loadFastCurve();
lowerOwnPriority(10);

parentPort?.on('message', (job: Job) => {
  const outcome = runJob(job);
  parentPort?.postMessage(outcome);
  eraseSecrets(job.input);
  if ('output' in outcome) eraseSecrets(outcome.output);
});
parentPort?.postMessage('ready');
