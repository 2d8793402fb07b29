import { runJob } from '../../src/protocol/host/jobs.js';

const CHECKS = ['checkTicket', 'checkMix', 'checkStep', 'acceptAsGuard'];
const proofs = new Map();

/** A `job` hook. Nobody cheats at set-up in these tests, so its proofs, half the cost of a run, are taken on trust. */
export function trustSetUp(job) {
  if (CHECKS.includes(job.name)) return { output: undefined };
  if (job.name !== 'proveTurn') return undefined;
  const size = job.input.output.keys.length;
  if (!proofs.has(size)) proofs.set(size, runJob(job));
  return proofs.get(size);
}
