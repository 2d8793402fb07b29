/** Whether this machine answers as evenly with traffic as without (R10), from the counts that only it has. */
import type { ClientStatus } from '../../node/status.js';
import { ok, problem, type Finding } from './finding.js';

/** Fewer rounds than this say nothing. Any machine overruns now and then, when the system runs something else. */
const LEAST_ROUNDS = 200;
const TOLERATED_SHARE = 0.05;

const percent = (share: number): string => `${(100 * share).toFixed(1)}%`;

/** A client of an older release has no such counts. */
export function checkTiming({ answerTiming }: Partial<Pick<ClientStatus, 'answerTiming'>>): Finding[] {
  if (!answerTiming) return [];
  const { rounds, overruns, ownRounds, ownOverruns } = answerTiming;
  if (ownRounds < LEAST_ROUNDS) return [];
  const busy = ownOverruns / ownRounds;
  const idle = (overruns - ownOverruns) / Math.max(1, rounds - ownRounds);
  const figures = `It overran its fixed time in ${percent(busy)} of its answers with traffic, and in ${percent(idle)} of the others.`;
  if (busy - idle <= TOLERATED_SHARE) return [ok('timing', `This machine answers evenly. ${figures}`)];
  return [
    problem(
      'timing',
      `This machine is slower when it has traffic, which the relay may notice. ${figures}`,
      'Close programs that keep it busy, plug it in, and restart the client, which then measures it again.',
    ),
  ];
}
