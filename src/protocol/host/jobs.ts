/**
 * The elliptic-curve work of set-up and blame. It is slow, so it runs on another thread, where it cannot delay
 * rounds. A job is a pure function of plain data and a seed, so it can cross to a worker thread, or run in the
 * simulator. It refuses by throwing `ProtocolError`.
 */
import { checkEvidence, contradictsBatch } from '../blame/evidence.js';
import { findLie, isSound, revealAgainst, testify } from '../blame/statement.js';
import { checkWarrant, makeTrapWarrant } from '../blame/warrant.js';
import { seededRandom } from '../crypto/symmetric.js';
import { acceptAsClient, acceptAsGuard, guardPairSecrets } from '../setup/accept.js';
import { checkMix, checkStep, proveTurn, takeTurn } from '../setup/chain.js';
import { makeRelayKeys } from '../setup/schedule.js';
import { checkTicket, makeTicketKeys } from '../setup/ticket.js';
import { ProtocolError, type Fault } from '../wire/errors.js';
import type { Random } from './host.js';

const JOBS = {
  makeTicketKeys,
  checkTicket,
  takeTurn,
  proveTurn,
  checkMix,
  checkStep,
  makeRelayKeys,
  acceptAsGuard,
  guardPairSecrets,
  acceptAsClient,
  makeTrapWarrant,
  checkWarrant,
  testify,
  isSound,
  contradictsBatch,
  revealAgainst,
  findLie,
  checkEvidence,
};

export type JobName = keyof typeof JOBS;
export type JobInput<J extends JobName> = Parameters<(typeof JOBS)[J]>[0];
export type JobOutput<J extends JobName> = ReturnType<(typeof JOBS)[J]>;

export interface Job<J extends JobName = JobName> {
  readonly name: J;
  readonly input: JobInput<J>;
  readonly seed: Uint8Array;
}

export type Outcome<J extends JobName = JobName> =
  { readonly output: JobOutput<J> } | { readonly fault: Fault; readonly detail: string };

/** Takes a copy of the job at once, and calls `done` later. Jobs finish in the order of their start. */
export type Compute = <J extends JobName>(job: Job<J>, done: (outcome: Outcome<J>) => void) => void;

export function runJob<J extends JobName>({ name, input, seed }: Job<J>): Outcome<J> {
  const job = JOBS[name] as (input: JobInput<J>, random: Random) => JobOutput<J>;
  try {
    return { output: job(input, seededRandom(seed)) };
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
    return { fault: error.fault, detail: error.detail };
  } finally {
    seed.fill(0);
  }
}
