/**
 * Who is named when an inquiry goes unanswered. Honest parties crash and stall too, and a verdict stands until the
 * administrator lifts it. So a silent party is named only if the others' statements do not clear it, and one that
 * has gone only if somebody surely cheated and nobody else can have.
 */

/** Long enough for an honest client on a bad link. */
const TIMEOUT_MS = 3000;
const TIMEOUT_PER_PARTY_MS = 20;
/** Where a mistake would halt the network or pick the wrong one of several: time for a dead link to close. */
const LONG_TIMEOUT_MS = 15_000;

export interface Suspect {
  readonly party: number;
  readonly guard: boolean;
  readonly connected: boolean;
}

export const replyTimeoutMs = (parties: number): number => TIMEOUT_MS + TIMEOUT_PER_PARTY_MS * parties;

export function deservesMoreTime(suspects: readonly Suspect[], overdueMs: number): boolean {
  const delicate = suspects.length > 1 || suspects.some(({ guard }) => guard);
  return delicate && suspects.some(({ connected }) => connected) && overdueMs < LONG_TIMEOUT_MS;
}

/** Of several, one that is still connected has least excuse; and a client is named before a guard. */
export function chooseSuspect(suspects: readonly Suspect[]): Suspect | undefined {
  if (suspects.length === 1) return suspects[0];
  const present = suspects.filter(({ connected }) => connected);
  return present.find(({ guard }) => !guard) ?? present[0];
}
