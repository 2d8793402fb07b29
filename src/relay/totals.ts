/**
 * Running sums over the whole relay, for its status. No decision reads them, and none is by pseudonym or
 * member (R18).
 */
import type { RelayStatus } from '../node/status.js';

export type Totals = { -readonly [K in keyof RelayStatus['totals']]: number };

export const noTotals = (): Totals => ({
  epochs: 0,
  rounds: 0,
  roundMs: 0,
  upstreamBytes: 0,
  downstreamBytes: 0,
  slotBytes: 0,
  answerBytes: 0,
  broadcastBytes: 0,
  unicastBytes: 0,
  padBytes: 0,
  damagedSlots: 0,
  lateNotices: 0,
});
