/**
 * How far apart rounds leave and how many may be in flight, as a function of the path. Distant members get
 * more rounds in flight. Where the members' work on a round takes longer than the way to them, there is one
 * at a time.
 */
import { MAX_ROUNDS_IN_FLIGHT } from '../../protocol/wire/limits.js';
import type { PathEstimate } from './path.js';
import { TUNING } from './tuning.js';

export interface Spacing {
  /** Between regular rounds: those that poll standing grants or carry a stream. */
  readonly intervalMs: number;
  /** Before a lone piece of data, which may go between regular rounds. */
  readonly gapMs: number;
  /**
   * Between rounds of bulk while others are active. It spreads those in flight evenly over a round's time.
   */
  readonly bulkIntervalMs: number;
  /** How many ordinary rounds can be in flight without queueing behind each other. */
  readonly depth: number;
  /** The time from round to round that the interval and the depth allow together. */
  readonly periodMs: number;
  /** The bound on rounds, asides included, that some member may lack. */
  readonly maxUnconfirmed: number;
}

/** `paceMs` is the channel's shortest interval. */
export function spacingFor(path: PathEstimate, paceMs: number): Spacing {
  const { baseRttMs, queueDelayMs, ordinaryQueueDelayMs, ordinaryRoundMs } = path;
  const tuning = TUNING.spacing;
  const workMs = tuning.workPerQueueDelay * ordinaryQueueDelayMs;
  // Any closer together, rounds to distant members would use up the bound on rounds in a burst, and then
  // stall.
  const spreadMs = baseRttMs / tuning.maxRoundsPerRtt;
  const intervalMs = Math.max(paceMs, spreadMs, Math.min(tuning.maxIntervalMs, workMs));
  const gapMs = Math.min(intervalMs, Math.max(tuning.gapPerQueueDelay * ordinaryQueueDelayMs, spreadMs));

  const roundMs = Math.min(ordinaryRoundMs, baseRttMs + workMs + tuning.jitterMs);
  const fitting = workMs > 0 ? Math.floor(roundMs / (tuning.workMargin * workMs)) : Infinity;
  const depth = Math.max(1, Math.min(MAX_ROUNDS_IN_FLIGHT, fitting));
  const gapsPerRound = Math.ceil((baseRttMs + workMs) / Math.max(gapMs, tuning.minGapMs));
  return {
    intervalMs,
    gapMs,
    bulkIntervalMs: (baseRttMs + tuning.workPerQueueDelay * queueDelayMs) / (depth + 1),
    depth,
    periodMs: Math.max(intervalMs, ordinaryRoundMs / depth),
    maxUnconfirmed: Math.min(tuning.maxUnconfirmed, gapsPerRound + tuning.extraRounds),
  };
}
