/**
 * Running sums over the whole relay, for its status. No decision reads them, and none is by pseudonym or
 * member (R18).
 */
import type { RelayStatus } from '../node/status.js';

export type Totals = { -readonly [K in keyof RelayStatus['totals']]: number };
